"""The members of a sample that fit R's models and tests to its rows as they stand."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Literal

from calmatch._base.frozen import Holder
from calmatch._base.types import ColumnLike, Level, TableLike
from calmatch._inputs.clusters import Survey
from calmatch._inputs.history import History
from calmatch._inputs.outcome_columns import BiasAdjust
from calmatch._pipeline.models.logrank import logrank
from calmatch._pipeline.models.regression import regress
from calmatch._pipeline.models.request import ModelRequest
from calmatch._pipeline.sample import Sample
from calmatch._results.regression import RegressionResult
from calmatch._results.significance import LogRankResult


class Modelled(Holder[Sample]):
    """A part of `MatchedSample`."""

    def regress(
        self,
        formula: str,
        family: str | None = None,
        *,
        link: str | None = None,
        variance: Literal["cluster", "robust", "model"] = "cluster",
        weighted: bool = True,
        subset: ColumnLike = None,
        cluster: ColumnLike = None,
        survey: Survey | None = None,
        event: Level | None = None,
        censored: Level | Sequence[Level] | None = None,
        missing: Literal["raise", "drop"] | None = None,
        data: TableLike = None,
        id: str | None = None,
        crossover: str | None = None,
        censoring: BiasAdjust = False,
        deviation: ColumnLike = None,
        lag: float | timedelta | None = None,
        adherence: BiasAdjust = False,
        history: History | None = None,
        cap: float | tuple[float, float] | None = None,
        by_set: bool | None = None,
        ties: Literal["efron", "breslow"] = "efron",
        check_model: bool = True,
    ) -> RegressionResult:
        """Fit one of R's outcome models to the rows with weight. It never matches again.

        Parameters
        ----------
        formula : str
            As in R, with ``offset()``, ``strata()`` and ``cluster()``. ``Surv(time, status)`` or
            ``Surv(entry, exit, status)`` on the left gives a Cox model. ``subclass``, ``id`` and
            ``score`` name the matched set, the person and the score.
        family : str, optional
            "gaussian" (the default), "binomial", "poisson", "quasibinomial", "quasipoisson",
            "negative_binomial", "conditional_logistic", "cox" or "fine_gray".
        link : str, optional
            Such as "log" or "probit". By default, R's.
        variance : {"cluster", "robust", "model"}
            "cluster" sums by the design's clusters or survey, else by disjoint set, else by
            person. A model within sets always sums by set too. "robust" sums by row.
        weighted : bool
            Whether to use the design's weights.
        subset : str or array_like, optional
            A condition such as ``"age >= 70"``, or a mask of the caller's rows.
        cluster : str, list of two str, or array_like, optional
            What to cluster by instead.
        survey : Survey, optional
            Its weights multiply the design's, and its PSUs and strata give the errors.
        event, censored
            As in `calmatch.estimate`.
        missing : {"raise", "drop"}, optional
            What to do with rows that have a gap in the model; by default, as for the matching.
        data : DataFrame, optional
            More columns, with the rows that were matched.
        id : str, optional
            The column that identifies people, if `data` has a row for each interval of a person's
            follow-up.
        censoring, deviation, lag, adherence, history, cap
            As in `estimate`, for a time to event. The errors allow for the fit of these weights.
        crossover : str, optional
            As in `estimate`. After `risk_set_match`, ``Surv`` is on the data's clock, and the
            column of starting times, or ``treated``, names an entry's arm. ``time_zero`` and
            ``follow_up`` are its time zero, and its time from then to the end of follow-up.
        by_set : bool, optional
            Where people are reused, give each a row in each of their sets, as `get_matches` does.
            By default that is done only if the model or its clusters name the sets.
        ties : {"efron", "breslow"}
            For a Cox or Fine-Gray model. R's default is Efron's method; SAS and Stata use
            Breslow's.
        check_model : bool
            Warn if a wrong score, loose matches or drop-out would move the treatment's
            coefficients. What the model adjusts for already is not held against it.

        Returns
        -------
        RegressionResult

        Examples
        --------
        >>> sample = calmatch.matchit("qsmk ~ sex + age", calmatch.datasets.load_nhefs())
        >>> sample.regress("death ~ qsmk + age", family="binomial").tidy().term.tolist()
        ['(Intercept)', 'qsmk', 'age']
        """
        return RegressionResult(regress(self._record, ModelRequest.of(locals())))

    def logrank(
        self,
        outcome: str,
        stratified: bool = False,
        weighted: bool = True,
        *,
        event: Level | None = None,
        censored: Level | Sequence[Level] | None = None,
        missing: Literal["raise", "drop"] | None = None,
        data: TableLike = None,
        crossover: str | None = None,
        censoring: BiasAdjust = False,
        deviation: ColumnLike = None,
        lag: float | timedelta | None = None,
        adherence: BiasAdjust = False,
        history: History | None = None,
        cap: float | tuple[float, float] | None = None,
        check_model: bool = True,
    ) -> LogRankResult:
        """Test that the arms have the same hazard.

        With equal weights it is R's ``survdiff``. With unequal ones, clusters or reused people,
        it is the robust score test of a Cox model, which stays valid.

        Parameters
        ----------
        outcome : str
            Such as ``"Surv(time, status)"``.
        stratified : bool
            Compare within the matched sets.
        weighted : bool
            Whether to use the design's weights.
        censoring, deviation, lag, adherence, history, cap
            As in `estimate`, for a time to event. The errors allow for the fit of these weights.
        event, censored, missing, data, crossover, check_model
            As in `regress`.

        Returns
        -------
        LogRankResult
        """
        return LogRankResult(**vars(logrank(self._record, locals())))
