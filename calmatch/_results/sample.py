"""MatchedSample: a matching, before and apart from any outcome."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from calmatch._analysis.request import Request
from calmatch._analysis.study import Study
from calmatch._base.arrays import Floats
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._base.frozen import Frozen
from calmatch._base.options import as_amount
from calmatch._base.types import ColumnLike, FilePath, Level, TableLike
from calmatch._inputs import limits
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.outcome_columns import BiasAdjust, OutcomeArguments
from calmatch._matching.sets import Pairs, count_pairs
from calmatch._results import plots, report, words
from calmatch._results.balance import balance_table, variables_to_compare
from calmatch._results.citations import Citations
from calmatch._results.matched_data import matched_data
from calmatch._results.matcher import Matcher
from calmatch._results.text import Description, Facts, Summary, number
from calmatch._variance.kernel import KernelVariance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from calmatch._results.effect_result import EffectResult


class MatchedSample(Frozen):
    """A frozen matching, on which any number of effects can be estimated.

    It is made by `radius_match` and `matchit`, and every result has one as ``matched_sample``.

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> sample = calmatch.radius_match("qsmk ~ sex + age + wt71", data)
    >>> bool(sample.balance()["smd_after"].abs().max() < 0.1)
    True
    >>> sample.estimate("death", effect="risk_ratio").matched_sample is sample
    True
    """

    def __init__(
        self, study: Study, matcher: Matcher, warnings: list[str], missing: str = "raise"
    ) -> None:
        self._study, self._matcher = study, matcher
        self._warnings, self._missing = tuple(warnings), missing
        self._pairs: Pairs | None = None

    def __repr__(self) -> str:
        matched = words.flow(self._study)[-1]
        counts = f"{matched.treated:,} treated, {matched.control:,} control"
        return f"<MatchedSample for the {self.estimand}: {counts} {matched.label.lower()}>"

    @property
    def estimand(self) -> str:
        """Whom the matching targets: "ATT", "ATE" or "ATC"."""
        return self._study.matching.estimand

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that the matching raised."""
        return self._warnings

    @property
    def seed(self) -> int | None:
        """Passing it as ``seed=`` repeats the matching."""
        return self._study.seed

    @property
    def weights(self) -> pd.Series:
        """Each row's weight in its arm, on the caller's index; 0 for unused rows."""
        return self._study.cohort.series(self._study.matching.row_weights(), "weights", 0.0)

    @property
    def score(self) -> pd.Series | None:
        """The propensity score on the caller's index; None if the matching used none."""
        scores = self._study.scores()
        return None if scores is None else self._study.cohort.series(scores, "score", np.nan)

    @property
    def subclass(self) -> pd.Series | None:
        """Each row's matched set, numbered from 1; None unless the sets are disjoint."""
        numbers = self._study.matching.source.subclasses(self._study.cohort.size)
        if numbers is None:
            return None
        series = self._study.cohort.series(numbers, "subclass", 0)
        return series.astype("Int64").mask(series == 0)

    @property
    def status(self) -> pd.Series:
        """What became of each of the caller's rows."""
        return words.status(self._study)

    @property
    def n_pairs(self) -> int:
        """The number of matched pairs, counted without listing them."""
        return count_pairs(self._study.matching.source.sets())

    def _listed_pairs(self, limit: float | None = None) -> Pairs:
        """List the pairs once. With no `limit`, a list that the caller allowed earlier serves."""
        if self._pairs is None or len(self._pairs.focal) > (limit or np.inf):
            source, frequency = self._study.matching.source, self._study.cohort.frequency
            self._pairs = source.pairs(frequency, limit or limits.PAIRS)
        return self._pairs

    def _matched_weights(self) -> Floats:
        weights = self._study.matching.row_weights()
        if not weights.any():
            raise CalmatchError(
                "Nobody was matched, so there is nothing to show. Relax the caliper."
            )
        return weights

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
        pairs = self._listed_pairs(limit)
        if repeated := int(cohort.labels.duplicated(keep=False).sum()):
            warn(
                DataWarning,
                f"{repeated:,} rows share their index label with another, so these labels do not "
                "identify the pairs. Match on data.reset_index(drop=True).",
            )
        control, treated = (
            cohort.labels_of(rows).to_flat_index() for rows in pairs.by_arm(cohort.treated)
        )
        return pd.DataFrame({"treated": treated, "control": control, "weight": pairs.weights})

    def _matched_data(self, outcome: Outcome | None, data: TableLike) -> pd.DataFrame:
        return matched_data(self._study, outcome, data)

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
        return self._matched_data(None, data)

    def _balance(self, outcome: Outcome | None, covariates: TableLike) -> pd.DataFrame:
        variables = variables_to_compare(self._study, outcome, covariates)
        return balance_table(variables, self._study.cohort, self._matched_weights(), self.estimand)

    def balance(self, covariates: TableLike = None) -> pd.DataFrame:
        """Compare the arms before and after matching.

        Parameters
        ----------
        covariates : DataFrame, array or str, optional
            More to compare: columns with the caller's rows, or terms such as
            ``"I(age^2) + age:sex"``.

        Returns
        -------
        pandas.DataFrame
            One row for each covariate or factor level. The columns ``mean_treated``,
            ``mean_control``, ``sd_treated``, ``sd_control``, ``smd``, ``variance_ratio`` and
            ``ks`` each end in ``_before`` and ``_after``. ``smd_denominator`` holds the SD that
            standardises both differences, and ``attrs["smd_denominator"]`` names it.
        """
        return self._balance(None, covariates)

    def plot_balance(self, ax: "Axes | None" = None, covariates: TableLike = None) -> "Axes":
        """Draw a love plot of `balance`.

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
        return plots.love_plot(self.balance(covariates), ax)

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
        cohort, name, values = self._study.cohort, "Propensity score", self._study.scores()
        if values is None:
            # Matching on covariates has no score; by R's convention the first column leads.
            assert cohort.design is not None
            name, values = cohort.design.names[0], cohort.design.matrix[:, 0]
        before = np.ones(len(values)) if cohort.weights is None else cohort.weights
        return plots.overlap_plot(values, cohort.treated, before, self._matched_weights(), name, ax)

    def _design(self, cite: Citations, more_settings: Facts) -> Description:
        """Describe the matching; `more_settings` are those of an effect."""
        study = self._study
        matcher = self._matcher.describe(study, cite)
        return Description(
            title=matcher.name,
            findings=[],
            settings=[
                ("Estimand", words.estimand_of(study)),
                *words.treatment_facts(study.cohort),
                *matcher.settings,
                *more_settings,
                *words.study_facts(study),
            ],
            flow=words.flow(study),
            sentences=[*matcher.sentences, *words.study_sentences(study)],
            citations=cite,
        )

    def _describe(self) -> Description:
        design, cohort = self._design(Citations(), []), self._study.cohort
        table = self.balance()["smd_after"].abs().dropna()
        findings = (
            [("Largest |SMD|", f"{number(table.max(), 2)} ({table.idxmax()})")]
            if len(table)
            else []
        )
        opening = (
            f"We matched units on {words.treatment_in_words(cohort)} "
            f"({words.estimand_of(self._study)}) with {words.software()}."
        )
        title = f"Sample matched for {cohort.treatment_name}, by {design.title}"
        return replace(
            design, title=title, findings=findings, sentences=[opening, *design.sentences]
        )

    def summary(self) -> Summary:
        """Describe the matching, its balance and any warnings.

        Returns
        -------
        str
        """
        return self._describe().as_text(self.warnings)

    def _figures(self, table: pd.DataFrame) -> list[report.Figure]:
        return [
            report.Figure(
                lambda ax: plots.love_plot(table, ax),
                plots.love_size(len(table)),
                "Covariate balance. After good matching the filled points lie near zero.",
            ),
            report.Figure(
                self.plot_overlap,
                plots.WIDE_SIZE,
                "Overlap. After good matching the two outlines mirror each other.",
            ),
        ]

    def report(self, path: FilePath | None = None) -> str:
        """Build a self-contained HTML report of the design and its balance.

        Parameters
        ----------
        path : path, optional
            Where to write it.

        Returns
        -------
        str
            The page.
        """
        table = self.balance()
        page = report.Page(
            words=self._describe(),
            study=self._study,
            warnings=self.warnings,
            balance=table,
            figures=self._figures(table),
        )
        return page.write(path)

    def _repr_html_(self) -> str:
        return self._describe().as_html(self.warnings)

    def estimate(
        self,
        outcome: ColumnLike,
        *,
        effect: str = "difference",
        event: Level | None = None,
        bias_adjust: BiasAdjust = False,
        variance: Literal["influence", "kernel"] | KernelVariance = "influence",
        missing: Literal["raise", "drop"] | None = None,
    ) -> "EffectResult":
        """Estimate the treatment's effect on one outcome, without fitting or matching again.

        Parameters
        ----------
        outcome, effect, event, bias_adjust, variance
            As in `calmatch.estimate`.
        missing : {"raise", "drop"}, optional
            What to do with rows that lack the outcome; by default, as for the matching. Dropping
            them would unbalance this sample, so the rest are matched afresh.

        Returns
        -------
        EffectResult
            A `RadiusResult` after radius matching.
        """
        # Imported here because a result has a sample.
        from calmatch._results.estimation import estimate_on

        arguments = OutcomeArguments(outcome=outcome, event=event, bias_adjust=bias_adjust)
        request = Request(effect=effect, variance=variance)
        return estimate_on(self, arguments, request, missing or self._missing)
