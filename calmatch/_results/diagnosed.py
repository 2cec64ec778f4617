"""What a sample and each of its results both show: the pairs, the rows and their balance."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calmatch._base.errors import DataWarning, warn
from calmatch._base.options import as_amount
from calmatch._base.types import TableLike
from calmatch._designs.study import Study
from calmatch._inputs import limits
from calmatch._inputs.cohort import Weighting
from calmatch._inputs.outcome import Outcome
from calmatch._matching.sets import count_pairs
from calmatch._pipeline.code_balance import full_balance
from calmatch._pipeline.period_balance import balance_by_period
from calmatch._pipeline.rows.matched_data import matched_data
from calmatch._pipeline.sample import Sample
from calmatch._presentation.figures import draw_balance, draw_overlap
from calmatch._results.weighted import Weighted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Diagnosed(Weighted):
    """The members that need no outcome."""

    @property
    def _sample(self) -> Sample:
        raise NotImplementedError

    @property
    def _outcome(self) -> Outcome | None:
        return None

    @property
    def _study(self) -> Study:
        return self._sample.study

    def _matched_data(self, data: TableLike) -> pd.DataFrame:
        return matched_data(self._study, self._outcome, data)

    @property
    def seed(self) -> int | None:
        """Passing it as ``seed=`` repeats the matching."""
        return self._study.seed

    @property
    def score(self) -> pd.Series | None:
        """The propensity score on the caller's index; None if the matching used none."""
        scores = self._study.scores()
        return None if scores is None else self._study.cohort.series(scores, "score", np.nan)

    @property
    def n_pairs(self) -> int:
        """The number of matched pairs, counted without listing them."""
        return count_pairs(self._study.source.sets())

    def pairs(self, max_pairs: int = limits.PAIRS) -> pd.DataFrame:
        """List the matched pairs.

        Parameters
        ----------
        max_pairs : int
            Refuse, before building anything, if there are more pairs than this.

        Returns
        -------
        pandas.DataFrame
            ``treated`` and ``control`` hold index labels. The mean difference under ``weight``
            is the unadjusted estimate, leaving aside any sampling weights. For the ATE a pair
            appears once for each unit that sought it.
        """
        cohort = self._study.cohort
        limit = max_pairs if max_pairs == np.inf else as_amount("max_pairs", max_pairs)
        pairs = self._sample.listed_pairs(limit)
        if repeated := int(cohort.labels.duplicated(keep=False).sum()):
            warn(
                DataWarning,
                f"{repeated:,} rows share their index label with another, so these labels do not "
                "identify the pairs. Match on data.reset_index(drop=True).",
            )
        if cohort.weighting in (Weighting.SURVEY, Weighting.ON_TOP):
            warn(
                DataWarning,
                f"The weight of a pair leaves out the sampling weights {cohort.weights_name!r}. "
                "To estimate an effect, use the weights of matched_data().",
            )
        control, treated = (
            cohort.labels_of(rows).to_flat_index() for rows in pairs.by_arm(cohort.treated)
        )
        return pd.DataFrame({"treated": treated, "control": control, "weight": pairs.weights})

    def matched_data(self, data: TableLike = None) -> pd.DataFrame:
        """Return the rows that carry weight, for further models.

        Parameters
        ----------
        data : DataFrame, optional
            More columns to attach, with the same rows as were matched. Useful after `Match`.

        Returns
        -------
        pandas.DataFrame
            The caller's columns and index, with ``weights``, ``score`` and, where sets are
            disjoint, ``subclass``. If the data already have such a column, ours takes the prefix
            ``calmatch_``, with a warning.
        """
        return self._matched_data(data)

    def balance(
        self, covariates: TableLike = None, *, periods: int | Sequence[object] | None = None
    ) -> pd.DataFrame:
        """Compare the arms before and after matching.

        Parameters
        ----------
        covariates : DataFrame, array or str, optional
            More to compare: columns with the caller's rows, or terms such as
            ``"I(age^2) + age:sex"``.
        periods : int or list, optional
            After `risk_set_match`, compare the arms within periods of time zero: so many periods
            with about as many starters each, or periods that begin at these times or dates. The
            index is then (period, covariate), and ``starters`` counts the matched starters. A
            period without any is left out.

        Returns
        -------
        pandas.DataFrame
            One row for each covariate, factor level or code. The columns ``mean_treated``,
            ``mean_control``, ``sd_treated``, ``sd_control``, ``smd``, ``variance_ratio`` and
            ``ks`` each end in ``_before`` and ``_after``. ``smd_denominator`` holds the SD that
            standardises both differences, and ``attrs["smd_denominator"]`` names it.
        """
        if periods is not None:
            return balance_by_period(self._study, self._outcome, covariates, periods)
        return full_balance(self._study, self._outcome, covariates)

    def plot_balance(self, ax: "Axes | None" = None, covariates: TableLike = None) -> "Axes":
        """Draw a love plot of `balance`; with codes, a scatter of all, after against before.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.
        covariates : DataFrame, array or str, optional
            As in `balance`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_balance(self._study, self.balance(covariates), ax)

    def plot_overlap(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each arm's scores before and after matching.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_overlap(self._study, ax)
