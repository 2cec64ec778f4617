"""MatchedSample: a matching, before and apart from any outcome."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._base.files import write_atomically
from calmatch._base.frozen import Warned
from calmatch._base.options import as_amount
from calmatch._base.types import ColumnLike, FilePath, Foreign, Level, TableLike
from calmatch._base.wording import Facts, number
from calmatch._designs.recipe import Matcher
from calmatch._designs.study import Study
from calmatch._inputs import limits
from calmatch._inputs.clusters import Survey
from calmatch._inputs.cohort import Weighting
from calmatch._inputs.columns import lookup
from calmatch._inputs.formula.evaluate import select
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.outcome import Outcome
from calmatch._inputs.outcome_columns import BiasAdjust, OutcomeArguments
from calmatch._inputs.same_rows import rows_of
from calmatch._matching.sets import Pairs, count_pairs
from calmatch._pipeline import pair_tests
from calmatch._pipeline.pair_tests import McNemarResult
from calmatch._pipeline.request import Request
from calmatch._results import plots, report, table_one, words
from calmatch._results.balance import Compared, balance_of
from calmatch._results.matched_data import matched_data
from calmatch._results.text import Description, Summary
from calmatch._score.learners import Learners, as_learners
from calmatch._variance.kernel import KernelVariance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from calmatch._results.effect_result import EffectResult
    from calmatch._results.estimation import Question
    from calmatch._results.table import EffectTable


@dataclass(frozen=True, kw_only=True)
class Defaults:
    """What a sample's estimates take over from the call that made it."""

    missing: str = "raise"
    learners: Learners | None = None
    # The warnings about the data, which still hold for a fresh matching of them.
    data_warnings: tuple[str, ...] = ()


class MatchedSample(Warned):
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
        self, study: Study, matcher: Matcher, warnings: list[str], defaults: Defaults
    ) -> None:
        self._study, self._matcher = study, matcher
        self._warnings, self._defaults = tuple(warnings), defaults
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
        numbers = self._study.subclasses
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
            source, weights = self._study.matching.source, self._study.cohort.weights_within_sets
            self._pairs = source.pairs(weights, limit or limits.PAIRS)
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
        return balance_of(self._study, outcome, covariates)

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

    def table_one(
        self,
        variables: Sequence[str] | pd.DataFrame | None = None,
        *,
        median: str | Sequence[str] = (),
        path: FilePath | None = None,
        data: TableLike = None,
    ) -> pd.DataFrame:
        """Describe the arms before and after matching, as journals print it.

        Parameters
        ----------
        variables : list of str or DataFrame, optional
            Column names, or columns with the caller's rows. By default, the covariates.
        median : str or list of str
            The numbers to show as median [IQR] instead of mean (SD).
        path : path, optional
            Where to save it, as ``.csv`` or as ``.html`` that pastes into a manuscript.
        data : DataFrame, optional
            As in `estimate`.

        Returns
        -------
        pandas.DataFrame
            Text cells: n (%), mean (SD) or median [IQR] for each arm, and the absolute
            standardised difference of `balance`.

        Examples
        --------
        >>> sample = calmatch.matchit("treat ~ age + educ", calmatch.datasets.load_nsw())
        >>> sample.table_one(median="educ").index.tolist()
        ['n', 'age, mean (SD)', 'educ, median [IQR]']
        """
        from calmatch._results.estimation import with_data

        compared = Compared.of(with_data(self, data)._study)
        cohort = compared.cohort
        if variables is None:
            columns = table_one.covariate_columns(cohort)
        elif isinstance(variables, str | list | tuple):
            columns = [
                select(lookup(cohort.frame(), name), cohort.kept) for name in as_list(variables)
            ]
        else:
            given = rows_of(cohort, variables, "variables")
            columns = [column for _, column in select(given, cohort.kept).items()]
        names = [str(name) for name in as_list(median)]
        table = table_one.table_one(cohort, compared.weights, self.estimand, columns, names)
        if path is not None:
            write_atomically({path: table_one.as_file(table, path)})
        return table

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

    def _tables(self, balance: pd.DataFrame) -> report.MatchingTables:
        compared = Compared.of(self._study)
        columns = table_one.covariate_columns(compared.cohort, derived=False)
        table = table_one.table_one(compared.cohort, compared.weights, self.estimand, columns, ())
        return report.MatchingTables(study=self._study, table_one=table, balance=balance)

    def _figures(self, table: pd.DataFrame, scope: str = "") -> list[report.Figure]:
        return [
            report.Figure(
                lambda ax: plots.love_plot(table, ax),
                plots.love_size(len(table)),
                f"Covariate balance{scope}. After good matching the filled points lie near zero.",
            ),
            report.Figure(
                self.plot_overlap,
                plots.WIDE_SIZE,
                f"Overlap{scope}. After good matching the two outlines mirror each other.",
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
        report.check_path(path)
        table = self.balance()
        page = report.Page(
            words=self._describe(),
            seed=self.seed,
            warnings=self.warnings,
            matchings=[self._tables(table)],
            figures=self._figures(table),
        )
        return page.write(path)

    def _repr_html_(self) -> str:
        return self._describe().as_html(self.warnings)

    def _question(
        self,
        outcome: ColumnLike,
        *,
        effect: str | None = None,
        at: float | None = None,
        event: Level | None = None,
        censored: Level | Sequence[Level] | None = None,
        person_time: ColumnLike = None,
        cluster: ColumnLike = None,
        bias_adjust: BiasAdjust = False,
        flexible: bool | Learners | None = None,
        variance: str | KernelVariance | None = None,
        conditional: bool = False,
        check_model: bool = True,
        missing: str | None = None,
    ) -> "Question":
        # Imported here, as below, because a result has a sample.
        from calmatch._results.estimation import Question

        arguments = OutcomeArguments(
            outcome=outcome,
            event=event,
            censored=censored,
            person_time=person_time,
            bias_adjust=bias_adjust,
            cluster=cluster,
        )
        learners = self._defaults.learners if flexible is None else as_learners(flexible)
        request = Request(
            effect=effect,
            at=at,
            variance=variance,
            conditional=conditional,
            check_model=check_model,
            learners=learners,
        )
        return Question(
            arguments=arguments, request=request, missing=missing or self._defaults.missing
        )

    def estimate(
        self,
        outcome: ColumnLike,
        *,
        effect: str | None = None,
        at: float | None = None,
        event: Level | None = None,
        censored: Level | Sequence[Level] | None = None,
        person_time: ColumnLike = None,
        cluster: ColumnLike = None,
        survey: Survey | None = None,
        bias_adjust: BiasAdjust = False,
        flexible: bool | Learners | None = None,
        variance: Literal["influence", "kernel", "robust"] | KernelVariance | None = None,
        conditional: bool = False,
        check_model: bool = True,
        missing: Literal["raise", "drop"] | None = None,
        data: TableLike = None,
    ) -> "EffectResult":
        """Estimate the treatment's effect on one outcome, without fitting or matching again.

        Parameters
        ----------
        outcome, effect, at, event, censored, person_time, cluster, bias_adjust, check_model
            As in `calmatch.estimate`.
        survey : Survey, optional
            A survey changes the score and the weights, so the rows are matched afresh. To do
            that only once, pass it when matching.
        flexible : bool or Learners, optional
            Match on the residuals of a learned outcome. By default, as for the score.
        variance : "influence", "robust", "kernel" or KernelVariance, optional
            By default, disjoint sets are clusters, and otherwise the influence function is used.
        conditional : bool
            Estimate an odds or hazard ratio within disjoint sets, by conditional logistic or
            stratified Cox regression.
        missing : {"raise", "drop"}, optional
            What to do with rows that lack the outcome; by default, as for the matching. Dropping
            them would unbalance this sample, so the rest are matched afresh.
        data : DataFrame, optional
            More columns that the names may refer to, with the same rows as were matched. Useful
            after `Match`.

        Returns
        -------
        EffectResult
            A `RadiusResult` after radius matching.
        """
        from calmatch._results.estimation import answer, under_survey, with_data

        question = self._question(
            outcome,
            effect=effect,
            at=at,
            event=event,
            censored=censored,
            person_time=person_time,
            cluster=cluster,
            bias_adjust=bias_adjust,
            flexible=flexible,
            variance=variance,
            conditional=conditional,
            check_model=check_model,
            missing=missing,
        )
        return answer(under_survey(with_data(self, data), survey, question.missing), question)

    def mcnemar(
        self, outcome: ColumnLike, *, event: Level | None = None, data: TableLike = None
    ) -> McNemarResult:
        """Test for no effect on a 0/1 outcome in 1:1 pairs.

        Parameters
        ----------
        outcome, event
            As in `calmatch.estimate`.
        data : DataFrame, optional
            As in `estimate`.

        Returns
        -------
        McNemarResult
        """
        from calmatch._results.estimation import outcome_of_pairs, with_data

        question = self._question(outcome, event=event)
        return pair_tests.mcnemar(self._study, outcome_of_pairs(with_data(self, data), question))

    def rosenbaum_bounds(
        self,
        outcome: ColumnLike,
        gammas: Sequence[float] | float = (1, 1.25, 1.5, 2, 2.5, 3),
        *,
        event: Level | None = None,
        censored: Level | Sequence[Level] | None = None,
        data: TableLike = None,
    ) -> pd.DataFrame:
        """Bound the p-value of 1:1 pairs under hidden bias.

        Parameters
        ----------
        outcome, event, censored
            As in `calmatch.estimate`. A number gets the signed-rank test. A 0/1 outcome gets the
            exact McNemar test, and so does which unit of a pair had a timed event first.
        gammas : float or sequence of float
            By how much an unmeasured cause may multiply the odds of treatment within a pair.
        data : DataFrame, optional
            As in `estimate`.

        Returns
        -------
        pandas.DataFrame
            ``gamma``, and the bounds ``p_low`` and ``p_high``. They are one-sided, in the observed
            direction that ``alternative`` names; double them for a two-sided test.
        """
        from calmatch._results.estimation import outcome_of_pairs, with_data

        asked = [
            as_amount("gamma", g) for g in (gammas if isinstance(gammas, Iterable) else [gammas])
        ]
        if min(asked, default=0) < 1:
            raise CalmatchError("gammas must be 1 or more, where 1 means no hidden bias.")
        question = self._question(outcome, event=event, censored=censored)
        return pair_tests.rosenbaum_bounds(
            self._study, outcome_of_pairs(with_data(self, data), question), asked
        )

    def estimate_many(
        self,
        outcomes: str | Sequence[ColumnLike | Mapping[str, object]],
        *,
        by: str | Sequence[str] | None = None,
        survey: Survey | None = None,
        data: TableLike = None,
        **options: Foreign,
    ) -> "EffectTable":
        """Estimate several effects on this matching, and in subgroups.

        Parameters
        ----------
        outcomes : str or list
            Each is an outcome, or a dict of one with options of its own, such as
            ``{"outcome": "Surv(time, status)", "at": 5}``.
        by : str or list of str, optional
            Columns whose levels are subgroups. Each subgroup gets a score and a matching of its
            own, and each column a test of heterogeneity.
        survey, data : optional
            As in `estimate`.
        **options
            Those of `estimate`, for every outcome. ``at`` is for the times to event alone.

        Returns
        -------
        EffectTable

        Examples
        --------
        >>> data = calmatch.datasets.load_nhefs()
        >>> sample = calmatch.radius_match("qsmk ~ sex + age + wt71", data)
        >>> table = sample.estimate_many(["wt82_71", "death"], by="sex")
        >>> table.tidy().shape[0]
        6
        """
        from calmatch._results.estimation import with_data
        from calmatch._results.many import estimate_many

        return estimate_many(with_data(self, data), outcomes, by, survey, options)
