"""MatchedSample: a matching, before and apart from any outcome."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from functools import cached_property
from typing import Literal, Self

import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._base.options import as_amount, as_flag
from calmatch._base.types import ColumnLike, FilePath, Foreign, Level, TableLike
from calmatch._inputs.clusters import Survey
from calmatch._inputs.history import History
from calmatch._inputs.outcome_columns import BiasAdjust
from calmatch._pipeline import pair_tests
from calmatch._pipeline.answer import answer, rows_asked, rows_of_pairs
from calmatch._pipeline.flow import flow, status
from calmatch._pipeline.many import check_row_options, estimate_many
from calmatch._pipeline.rows.members import matches_frame, sets_by_row
from calmatch._pipeline.sample import Sample, crude_of, under_survey, with_data
from calmatch._pipeline.views import subset_of, without_weights
from calmatch._presentation.descriptions import describe_sample
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.labels import LabelsLike
from calmatch._presentation.manuscript.contents import ReportContents, of_samples
from calmatch._presentation.save import (
    Summary,
    saved_table,
)
from calmatch._presentation.table_one import asked_table_one
from calmatch._results.diagnosed import Diagnosed
from calmatch._results.effect_result import EffectResult
from calmatch._results.modelled import Modelled
from calmatch._results.radius import result_for
from calmatch._results.reportable import Reportable
from calmatch._results.significance import McNemarResult, mcnemar_result
from calmatch._results.table import EffectTable
from calmatch._score.learners import Learners
from calmatch._variance.kernel import KernelVariance


class MatchedSample(Diagnosed, Modelled, Reportable):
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

    _SCORE_NAME = "score"

    @property
    def _sample(self) -> Sample:
        return self._record

    def _wrapped(self, sample: Sample) -> Self:
        return self if sample is self._record else type(self)(sample)

    def __repr__(self) -> str:
        matched = flow(self._study)[-1]
        counts = f"{matched.treated:,} treated, {matched.control:,} control"
        return f"<MatchedSample for the {self.estimand}: {counts} {matched.label.lower()}>"

    @property
    def estimand(self) -> str:
        """Whom the matching targets: "ATT", "ATE" or "ATC"."""
        return self._study.matching.estimand

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that the matching raised."""
        return self._record.warnings

    @cached_property
    def crude(self) -> "MatchedSample":
        """Everyone, unadjusted: a sample with the same members, for the crude estimate."""
        return MatchedSample(crude_of(self._record))

    def subset(
        self,
        condition: ColumnLike,
        *,
        missing: Literal["raise", "drop"] | None = None,
        data: TableLike = None,
    ) -> "MatchedSample":
        """Keep some of the rows as they stand, with their weights. Nothing is matched again.

        It warns if that breaks matched sets or the balance. In a survey the whole design stays, as
        with R's ``subset`` on a ``svydesign``. Standard errors take the weights as fixed.
        Weights for drop-out, crossover or adherence belong to an outcome, and are worked out within
        the subset; ``regress(subset=)`` works them out on the whole arms.

        Parameters
        ----------
        condition : str or array_like
            Such as ``"age >= 70"``, or a mask of the caller's rows.
        missing : {"raise", "drop"}, optional
            What to do with rows for which it is unknown; by default, as for the matching.
        data : DataFrame, optional
            As in `estimate`.

        Returns
        -------
        MatchedSample

        Examples
        --------
        >>> data = calmatch.datasets.load_nhefs()
        >>> women = calmatch.matchit("qsmk ~ age + wt71", data, exact="sex").subset("sex == 1")
        >>> women.matched_data().sex.unique().tolist()
        [1]
        """
        return MatchedSample(subset_of(with_data(self._record, data), condition, missing))

    @cached_property
    def unweighted(self) -> "MatchedSample":
        """The rows that carry weight, each counted once: a sample with the same members."""
        return MatchedSample(without_weights(self._record))

    @property
    def weights(self) -> pd.Series:
        """Each row's weight in its arm, on the caller's index; 0 for unused rows."""
        return self._study.cohort.series(self._study.matching.row_weights(), "weights", 0.0)

    @property
    def subclass(self) -> pd.Series | None:
        """Each row's matched set, numbered from 1; None unless the sets are disjoint."""
        return sets_by_row(self._study)

    @property
    def status(self) -> pd.Series:
        """What became of each of the caller's rows."""
        return status(self._study)

    def get_matches(self, data: TableLike = None) -> pd.DataFrame:
        """Return one row for each unit in each set, so that a reused partner appears again.

        Parameters
        ----------
        data : DataFrame, optional
            As in `matched_data`.

        Returns
        -------
        pandas.DataFrame
            ``id`` (the index label), ``subclass``, ``weights``, the caller's columns and the score,
            sorted by set with the treated first. For the ATE, every unit leads a set.
        """
        return matches_frame(self._record, data, self._SCORE_NAME)

    def rows(
        self,
        outcome: ColumnLike = None,
        *,
        by_set: bool = False,
        data: TableLike = None,
        **options: Foreign,
    ) -> pd.DataFrame:
        """Return the rows of an analysis, exactly as the estimates, models and tests read them.

        Parameters
        ----------
        outcome : str or array_like, optional
            As in `estimate`. Without it, the rows have no outcome.
        by_set : bool
            Give a reused person a row in each of their sets, as `get_matches` does.
        data : DataFrame, optional
            As in `estimate`.
        **options
            Those of `estimate` that decide the rows, such as ``event``, ``period``, ``crossover``,
            ``censoring``, ``person_time``, ``cluster`` and ``missing``.

        Returns
        -------
        pandas.DataFrame
            ``person``, ``treated`` (0 or 1), ``weights``, any ``subclass`` and ``time_zero``, and
            ``cluster``, which numbers the groups of rows that depend on each other. A plain outcome
            is in ``outcome``. A time to event has ``entry`` and ``exit``, counted from time zero,
            and ``status``: 0 for censored, 1 for the event and 2 for a competing one. Where a
            weight changes over time, there is a row for each stretch in which it is constant.

        Examples
        --------
        >>> sample = calmatch.matchit("qsmk ~ sex + age", calmatch.datasets.load_nhefs())
        >>> sample.rows("death").columns.tolist()
        ['person', 'treated', 'weights', 'subclass', 'outcome', 'cluster']
        """
        check_row_options(options)
        question = self._record.question(options | {"outcome": outcome})
        return rows_asked(with_data(self._record, data), question, as_flag("by_set", by_set))

    def table_one(
        self,
        variables: Sequence[str] | pd.DataFrame | None = None,
        *,
        median: str | Sequence[str] = (),
        path: FilePath | None = None,
        data: TableLike = None,
        smd: Literal["design", "pooled"] = "design",
        tests: bool = False,
        weighted: bool = True,
        labels: LabelsLike = None,
        min_count: int | None = None,
        exact: bool | str | Sequence[str] = False,
        correct: bool = True,
    ) -> pd.DataFrame:
        """Describe the arms before and after matching, as journals print it.

        Parameters
        ----------
        variables : list of str or DataFrame, optional
            Column names, or columns with the caller's rows. By default, the covariates.
        median : str or list of str
            The numbers to show as median [IQR] instead of mean (SD). It may name a factor whose
            levels are numbers.
        path : path, optional
            Where to save it, as ``.csv``, ``.html`` or ``.docx``.
        data : DataFrame, optional
            As in `estimate`.
        smd : {"design", "pooled"}
            The standardised differences of `balance`, or those of R's tableone.
        tests : bool
            Add tableone's p-values. They are a poor guide to balance.
        weighted : bool
            Whether to use the weights.
        labels : dict or True, optional
            For a variable, its text, a dict of its levels' texts, or a pair of the two. Any that
            the data's file had fill in the rest; True asks for those alone.
        min_count : int, optional
            Hide the counts from 1 to just under this, and what would reveal them.
        exact : bool, str or list of str
            The variables that get Fisher's exact test, or True for all that are shown by counts.
        correct : bool
            Whether the chi-squared test of two levels has Yates's correction.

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
        return saved_table(asked_table_one(self._record, locals()), path)

    def summary(self) -> Summary:
        """Describe the matching, its balance and any warnings.

        Returns
        -------
        str
        """
        return Summary.of(describe_sample(self._record).summary(self.warnings))

    def __report_contents__(self) -> ReportContents:
        return of_samples([self._record])

    def _repr_html_(self) -> str:
        return as_fragment(describe_sample(self._record).summary(self.warnings))

    def estimate(
        self,
        outcome: ColumnLike,
        *,
        effect: str | None = None,
        at: float | timedelta | None = None,
        event: Level | None = None,
        censored: Level | Sequence[Level] | None = None,
        period: tuple[float | timedelta, float | timedelta | None] | None = None,
        censoring: BiasAdjust = False,
        deviation: ColumnLike = None,
        lag: float | timedelta | None = None,
        adherence: BiasAdjust = False,
        history: History | None = None,
        cap: float | tuple[float, float] | None = None,
        crossover: Literal["weight", "censor", "censor_pair", "ignore"] | None = None,
        person_time: ColumnLike = None,
        bias_adjust: BiasAdjust = False,
        variance: Literal["influence", "kernel", "robust"] | KernelVariance | None = None,
        conditional: bool = False,
        check_model: bool = True,
        cluster: ColumnLike = None,
        survey: Survey | None = None,
        flexible: bool | Learners | None = None,
        missing: Literal["raise", "drop"] | None = None,
        data: TableLike = None,
    ) -> EffectResult[Self]:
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
        missing : {"raise", "drop"}, optional
            What to do with rows that lack the outcome; by default, as for the matching. Dropping
            them would unbalance this sample, so the rest are matched afresh.
        data : DataFrame, optional
            More columns that the names may refer to, with the same rows as were matched. Useful
            after `Match`.
        effect : str, optional
            By default a difference; for Surv without a time a hazard ratio; with person-time a rate
            ratio.
        at : float or timedelta, optional
            The time of a risk, or the end of a restricted mean.
        event : value, optional
            The outcome's value that means the event, where its labels leave doubt. In Surv, other
            causes compete with it.
        censored : value or Sequence[value], optional
            The values of a status that mean censored.
        period : tuple[float or timedelta, float or timedelta or None], optional
            Count only the events after the first time and up to the second, among those who are
            free of them at the first. A risk is then that at the second.
        censoring : BiasAdjust
            Weigh for drop-out that depends on covariates: on the formula's terms, or on other terms
            or columns.
        deviation : str or array_like, optional
            When each person stopped or switched, on the outcome's clock; missing if they never did.
            Follow-up is censored then.
        lag : float or timedelta, optional
            Events up to this long after a deviation still count.
        adherence : BiasAdjust
            Weigh for deviating, by a model in each arm: on the formula's terms, or on other terms
            or columns, which may be the history's.
        history : History, optional
            Covariates that change during follow-up, for the models of deviating and of drop-out.
        cap : float or tuple[float, float], optional
            Cap the weights for deviating and drop-out at this quantile of those in the arm at each
            time, or at two quantiles.
        crossover : {"weight", "censor", "censor_pair", "ignore"}, optional
            After risk_set_match, what to do when a control starts the treatment; by default,
            "weight".
        person_time : str or array_like, optional
            Each row's time at risk, which makes the outcome a count of events.
        bias_adjust : BiasAdjust
            Adjust by regression for what differs within matches: on the formula's terms, or on
            other terms or columns.
        variance : {"influence", "kernel", "robust"} or KernelVariance, optional
            By default the influence function, or for disjoint sets clusters of them. "robust" takes
            the weights as fixed, as R does. "kernel" is that of Kormos and others, and needs a
            split.
        conditional : bool
            Estimate an odds or hazard ratio within disjoint sets, by conditional logistic or
            stratified Cox regression.
        check_model : bool
            Warn if a wrong model of the treatment, drop-out, stopping, codes that predict the
            outcome or the end of the study would move the estimate.
        cluster : str or array_like, optional
            Groups of units that are not independent, such as hospitals.

        Returns
        -------
        EffectResult
            A `RadiusResult` after radius matching.
        """
        question = self._record.question(locals())
        sample = under_survey(with_data(self._record, data), survey, question.missing)
        answered = answer(sample, question)
        return result_for(answered, self._wrapped(answered.sample))

    def mcnemar(
        self,
        outcome: ColumnLike,
        *,
        event: Level | None = None,
        data: TableLike = None,
        check_model: bool = True,
    ) -> McNemarResult:
        """Test for no effect on a 0/1 outcome in 1:1 pairs.

        Parameters
        ----------
        outcome, event
            As in `calmatch.estimate`.
        check_model : bool
            As in `estimate`.
        data : DataFrame, optional
            As in `estimate`.

        Returns
        -------
        McNemarResult
        """
        question = self._record.question(locals())
        rows = rows_of_pairs(with_data(self._record, data), question)
        return mcnemar_result(self._record, rows)

    def rosenbaum_bounds(
        self,
        outcome: ColumnLike,
        gammas: Sequence[float] | float = (1, 1.25, 1.5, 2, 2.5, 3),
        *,
        event: Level | None = None,
        censored: Level | Sequence[Level] | None = None,
        data: TableLike = None,
        check_model: bool = True,
    ) -> pd.DataFrame:
        """Bound the p-value of 1:1 pairs under hidden bias.

        Parameters
        ----------
        outcome, event, censored
            As in `calmatch.estimate`. A number gets the signed-rank test. A 0/1 outcome gets the
            exact McNemar test, and so does which unit of a pair had a timed event first.
        gammas : float or sequence of float
            By how much an unmeasured cause may multiply the odds of treatment within a pair.
        check_model : bool
            As in `estimate`.
        data : DataFrame, optional
            As in `estimate`.

        Returns
        -------
        pandas.DataFrame
            ``gamma``, and the bounds ``p_low`` and ``p_high``. They are one-sided, in the observed
            direction that ``alternative`` names; double them for a two-sided test.
        """
        asked = [
            as_amount("gamma", g) for g in (gammas if isinstance(gammas, Iterable) else [gammas])
        ]
        if min(asked, default=0) < 1:
            raise CalmatchError("gammas must be 1 or more, where 1 means no hidden bias.")
        question = self._record.question(locals())
        return pair_tests.rosenbaum_bounds(
            rows_of_pairs(with_data(self._record, data), question), asked
        )

    def estimate_many(
        self,
        outcomes: str | Sequence[ColumnLike | Mapping[str, object]],
        *,
        by: str | Sequence[str] | None = None,
        survey: Survey | None = None,
        data: TableLike = None,
        p_adjust: Literal["holm"] | None = None,
        **options: Foreign,
    ) -> EffectTable[Self]:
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
        p_adjust : {"holm"}, optional
            Also give each outcome's overall p-value under Holm's correction for all the outcomes,
            as ``p_value_holm``. The intervals and the subgroups stay as they are.
        **options
            Those of `estimate`, for every outcome. Those about time, such as ``at``, ``period``
            and ``deviation``, are for the times to event alone.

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
        effects = estimate_many(
            with_data(self._record, data), outcomes, by, survey, options, p_adjust
        )
        return EffectTable(effects, self._wrapped)
