"""The results of regress() and standardise()."""

from datetime import timedelta

import pandas as pd

from calmatch._base.frozen import Frozen, Holder
from calmatch._base.options import as_flag
from calmatch._pipeline.imputed.models import (
    PooledCoefficients,
    pool_hazard_checks,
    pool_standardised,
)
from calmatch._pipeline.models.regression import Coefficients, Regression, hazard_checks
from calmatch._pipeline.models.standardise import Standardised, standardise
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.models import (
    coefficient_frame,
    regression_summary,
    standardised_summary,
)
from calmatch._presentation.save import Summary
from calmatch._presentation.tidy import arms_frame
from calmatch._results.estimate import Estimate


class StandardisedResult(Estimate[Standardised]):
    """A marginal effect from an outcome model, by `RegressionResult.standardise`."""

    def arm_means(self, level: float = 0.95) -> pd.DataFrame:
        """Return the average prediction under each arm.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            As `EffectResult.arm_means`.
        """
        return arms_frame(self._record.arms, level)

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the effect, and the model behind it.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        str
        """
        return Summary.of(standardised_summary(self._record, level))

    def _repr_html_(self) -> str:
        return as_fragment(standardised_summary(self._record, 0.95))


class RegressionResult(Frozen, Holder[Coefficients]):
    """A frozen outcome model from `MatchedSample.regress`, or several that `pool` combined."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return as_fragment(regression_summary(self._record, 0.95))

    def _fits(self, member: str) -> list[Regression]:
        if isinstance(self._record, PooledCoefficients):
            return self._record.regressions(member)
        assert isinstance(self._record, Regression)
        return [self._record]

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients, by R's names. A redundant one is NaN."""
        names = pd.Index(self._record.names, name="term")
        return pd.Series(self._record.estimates.copy(), names, name="estimate")

    @property
    def covariance(self) -> pd.DataFrame:
        """Their covariance matrix."""
        names = pd.Index(self._record.names)
        return pd.DataFrame(self._record.covariance.copy(), names, names)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that the design and the fit raised."""
        return tuple(dict.fromkeys(self._record.warnings))

    def tidy(self, exponentiate: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Return one row for each coefficient.

        Parameters
        ----------
        exponentiate : bool
            Give the estimate and its limits as ratios. The standard error stays as it is.
        level : float
            The confidence level of the Wald intervals.

        Returns
        -------
        pandas.DataFrame
            ``term``, ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low`` and
            ``conf_high``; after pooling, also ``df``.
        """
        return coefficient_frame(self._record, as_flag("exponentiate", exponentiate), level)

    def summary(self, level: float = 0.95) -> Summary:
        """Lay out the coefficients, how to read them, and any warnings.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        str
        """
        return Summary.of(regression_summary(self._record, level))

    def standardise(
        self, effect: str | None = None, at: float | timedelta | None = None
    ) -> StandardisedResult:
        """Average the predictions under each arm over the design's target, and contrast them.

        Parameters
        ----------
        effect : str, optional
            "difference" (the default), "risk_ratio" or "odds_ratio". For counts, "rate_ratio" or
            "rate_difference". For ``Surv``, also "rmst_difference".
        at : float or timedelta, optional
            For ``Surv``: the time of the risk, or the end of the restricted mean.

        Returns
        -------
        StandardisedResult
        """
        parts = [standardise(fit, effect, at) for fit in self._fits("standardise()")]
        return StandardisedResult(parts[0] if len(parts) == 1 else pool_standardised(parts))

    def rows(self) -> pd.DataFrame:
        """Return the rows that the model saw.

        Returns
        -------
        pandas.DataFrame
            The columns of `MatchedSample.rows`, any ``stratum`` and ``offset``, and then the
            columns behind the model's terms. One whose name is taken has ``data_`` before it.
            After pooling, the imputations are stacked, and numbered in ``imputation``.
        """
        frames = [fit.model.as_frame() for fit in self._fits("rows()")]
        if len(frames) == 1:
            return frames[0]
        return pd.concat([frame.assign(imputation=k) for k, frame in enumerate(frames, 1)])

    def check_hazards(self) -> pd.DataFrame:
        """Test that each term's hazards are proportional, as R's ``cox.zph`` does.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p_value``, for each term and "GLOBAL". The statistic is
            chi-squared; after pooling, F.
        """
        tables = [hazard_checks(fit) for fit in self._fits("check_hazards()")]
        return tables[0] if len(tables) == 1 else pool_hazard_checks(tables)
