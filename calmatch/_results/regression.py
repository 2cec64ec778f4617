"""The results of regress() and standardise()."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Literal

import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._base.frozen import Frozen, Holder
from calmatch._base.options import as_flag
from calmatch._base.types import TableLike
from calmatch._effects.needed_to_treat import NumberNeeded, number_needed
from calmatch._inputs.as_frames import as_frame
from calmatch._pipeline.hypotheses import contrast, joint_test
from calmatch._pipeline.imputed.models import (
    PooledCoefficients,
    pool_hazard_checks,
    pool_standardised,
)
from calmatch._pipeline.models.confounding import model_e_values, standardised_e_values
from calmatch._pipeline.models.hazard_checks import hazard_checks
from calmatch._pipeline.models.predict import pool_predictions, prediction_frame, predictions
from calmatch._pipeline.models.regression import Coefficients, regressions_of
from calmatch._pipeline.models.standardise import Standardised, standardise
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.manuscript.contents import ReportContents, of_model
from calmatch._presentation.models import (
    coefficient_frame,
    regression_summary,
    standardised_summary,
)
from calmatch._presentation.save import Summary
from calmatch._presentation.tidy import arms_frame
from calmatch._results.exportable import Exportable
from calmatch._results.hypotheses import ContrastResult, JointTestResult
from calmatch._results.reportable import Reportable
from calmatch._results.with_interval import Estimate
from calmatch._variance.rubin import pool_intervals


class StandardisedResult(Estimate[Standardised]):
    """A marginal effect from an outcome model, by `RegressionResult.standardise`."""

    def number_needed_to_treat(self, level: float = 0.95) -> NumberNeeded:
        """Return how many people must be treated for one event fewer, or for one more.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        named tuple
            As `EffectResult.number_needed_to_treat`.
        """
        model = self._record.regression.model
        has_risks = model.formula.is_timed or (
            model.data.outcome.is_binary() and not model.formula.offsets
        )
        if self.effect != "difference" or not has_risks:
            raise CalmatchError(
                f"A number needed to treat needs two risks and their difference, and this is a "
                f"{self._record.title}. Standardise a model of a 0/1 outcome, or of Surv(), to a "
                "difference."
            )
        return number_needed(self.estimate, self.conf_int(level))

    @property
    def e_value(self) -> float | None:
        """The E-value of a ratio; None for a difference. The summary adds that of its limit."""
        values = standardised_e_values(self._record, 0.95)
        return None if values is None else values.estimate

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


class RegressionResult(Frozen, Holder[Coefficients], Reportable, Exportable):
    """A frozen outcome model from `MatchedSample.regress`, or several that `pool` combined."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return as_fragment(regression_summary(self._record, 0.95))

    def __report_contents__(self) -> ReportContents:
        return of_model(self._record)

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

    @property
    def e_value(self) -> float | None:
        """The E-value of the treatment's ratio, given the model's other terms.

        It is None if the model gives no ratio, or crosses the treatment with another term.
        `standardise` then gives a ratio that has one.
        """
        values = model_e_values(self._record, 0.95)
        return None if values is None else values.estimate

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

    def test(
        self, terms: str | Sequence[str], method: Literal["wald", "likelihood_ratio"] = "wald"
    ) -> JointTestResult:
        """Test that all the coefficients of some terms are 0.

        Parameters
        ----------
        terms : str or sequence of str
            Terms of the model, such as ``"qsmk:education"`` or ``"age + I(age^2)"``, or names of
            single coefficients.
        method : {"wald", "likelihood_ratio"}
            The Wald test uses the model's standard errors. The likelihood-ratio test needs
            independent people with equal weights, and is refused otherwise.

        Returns
        -------
        JointTestResult

        Examples
        --------
        >>> sample = calmatch.matchit("qsmk ~ sex + age", calmatch.datasets.load_nhefs())
        >>> fit = sample.regress("death ~ qsmk * factor(education)", "binomial")
        >>> fit.test("qsmk:factor(education)").df
        4
        """
        return JointTestResult(joint_test(self._record, terms, method))

    def contrast(
        self, coefficients: str | Mapping[str, float], exponentiate: bool = False
    ) -> ContrastResult:
        """Estimate a sum of coefficients, such as the treatment's effect in one subgroup.

        Parameters
        ----------
        coefficients : str or dict
            Such as ``"qsmk + qsmk:sex"`` or ``"qsmk + 60 * qsmk:age"``, with the names that `tidy`
            shows; or a dictionary from those names to their multiples.
        exponentiate : bool
            Give the estimate and its limits as a ratio.

        Returns
        -------
        ContrastResult
        """
        is_ratio = as_flag("exponentiate", exponentiate)
        return ContrastResult(contrast(self._record, coefficients, is_ratio))

    def predict(
        self, data: TableLike, at: float | timedelta | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Predict the outcome's mean, or its risk by some time, for each row of a table.

        Parameters
        ----------
        data : DataFrame
            The columns on the right side of the model, those of ``offset()`` and ``strata()`` too.
        at : float or timedelta, optional
            For ``Surv``: the time of the risk. With competing events, it is the cumulative
            incidence.
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``conf_low`` and ``conf_high`` on the outcome's scale, with the index of
            `data`. The interval is for the mean or risk, and not for one person's outcome.
        """
        frame, record = as_frame(data, "data"), self._record
        parts = [predictions(fit, frame, at) for fit in regressions_of(record, "predict()")]
        predicted = parts[0]
        if isinstance(record, PooledCoefficients):
            predicted = pool_predictions(parts, record.complete_df, record.rule)
        return prediction_frame(predicted, frame.index, level)

    def standardise(
        self,
        effect: str | None = None,
        at: float | timedelta | None = None,
        *,
        population: bool = False,
        check_model: bool | None = None,
    ) -> StandardisedResult:
        """Average the predictions under each arm over the design's target, and contrast them.

        Parameters
        ----------
        effect : str, optional
            "difference" (the default), "risk_ratio" or "odds_ratio". For counts, "rate_ratio" or
            "rate_difference". For ``Surv``, also "rmst_difference".
        at : float or timedelta, optional
            For ``Surv``: the time of the risk, or the end of the restricted mean.
        population : bool
            Let the interval allow for the sampling of the covariates too. By default they are
            fixed, as in R's marginaleffects.
        check_model : bool, optional
            Whether to look for reasons why the interval may not hold; by default, as for the fit.

        Returns
        -------
        StandardisedResult
        """
        population = as_flag("population", population)
        fits = regressions_of(self._record, "standardise()")
        asked = fits[0].model.request.check_model if check_model is None else check_model
        check_model = as_flag("check_model", asked)
        parts = [standardise(fit, effect, at, population, check_model) for fit in fits]
        if len(parts) == 1:
            return StandardisedResult(parts[0])
        ratios = [part.plain_ratio for part in parts if part.plain_ratio is not None]
        plain_ratio = pool_intervals(ratios) if ratios else None
        return StandardisedResult(
            replace(pool_standardised(parts), plain_ratio=plain_ratio, parts=parts)
        )

    def rows(self) -> pd.DataFrame:
        """Return the rows that the model saw.

        Returns
        -------
        pandas.DataFrame
            The columns of `MatchedSample.rows`, any ``stratum`` and ``offset``, and then the
            columns behind the model's terms. One whose name is taken has ``data_`` before it.
            After pooling, the imputations are stacked, and numbered in ``imputation``.
        """
        frames = [fit.model.as_frame() for fit in regressions_of(self._record, "rows()")]
        if len(frames) == 1:
            return frames[0]
        return pd.concat([frame.assign(imputation=k) for k, frame in enumerate(frames, 1)])

    def check_hazards(
        self, transform: Literal["km", "rank", "identity", "log"] = "km"
    ) -> pd.DataFrame:
        """Test that each term's hazards are proportional, as R's ``cox.zph`` does.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The scale of time along which a coefficient might drift. "km" is the share of people
            who have had the event.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p_value``, for each term and "GLOBAL". The statistic is
            chi-squared. After pooling it is F, which the column ``distribution`` then says.
        """
        tables = [
            hazard_checks(fit, transform) for fit in regressions_of(self._record, "check_hazards()")
        ]
        return tables[0] if len(tables) == 1 else pool_hazard_checks(tables)
