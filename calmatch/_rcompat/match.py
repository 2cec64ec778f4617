"""Match(): R's call, with radius matching added."""

import inspect
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, recording
from calmatch._base.generator import Seed
from calmatch._base.options import as_flag
from calmatch._base.types import ColumnLike, Foreign, Level, TableLike
from calmatch._designs.radius import RadiusMatcher
from calmatch._inputs.foreign import native_option
from calmatch._inputs.from_arrays import (
    Vectors,
    cohort_from_vectors,
    outcome_from_vectors,
    read_vectors,
)
from calmatch._inputs.lasso_request import with_lasso, with_lasso_seed
from calmatch._matching.rules import LogRate, Radius
from calmatch._pipeline.analysis import analyse
from calmatch._pipeline.findings import Effect
from calmatch._pipeline.request import Request
from calmatch._pipeline.sample import Sample
from calmatch._rcompat.arguments import TOLERANCE, exact_flags, match_options
from calmatch._rcompat.dotted import Given, is_default, undot
from calmatch._rcompat.nearest import match_nearest
from calmatch._rcompat.nearest_inputs import read_inputs, refuse_calipers_on_digits
from calmatch._rcompat.nearest_result import MatchResult
from calmatch._results.radius import RadiusResult
from calmatch._results.sample import MatchedSample
from calmatch._variance.kernel import KernelVariance

_NEAREST_ONLY = (
    "V", "M", "replace", "ties", "Weight", "Weight_matrix", "Var_calc", "sample", "restrict",
    "match_out", "distance_tolerance", "tolerance", "version",
)  # fmt: skip
_RADIUS_ONLY = ("split", "variance", "unmatched")


def Match(
    Y: ColumnLike = None,
    Tr: ColumnLike = None,
    X: TableLike = None,
    Z: TableLike = None,
    V: TableLike = None,
    estimand: str = "ATT",
    M: int = 1,
    BiasAdjust: bool = False,
    exact: ColumnLike = None,
    caliper: float | Sequence[float] | str | LogRate | Radius | None = None,
    replace: bool = True,
    ties: bool = True,
    CommonSupport: bool = False,
    Weight: int = 1,
    Weight_matrix: TableLike = None,
    weights: ColumnLike = None,
    Var_calc: int = 0,
    sample: bool = False,
    restrict: TableLike = None,
    match_out: Foreign = None,
    distance_tolerance: float = 1e-5,
    tolerance: float = TOLERANCE,
    version: str = "standard",
    *,
    seed: Seed = None,
    link: str = "logit",
    split: bool | ColumnLike = False,
    variance: str | KernelVariance = "influence",
    unmatched: str = "drop",
    fit_score: bool | None = None,
    treated: Level | None = None,
    event: Level | None = None,
    check_model: bool = True,
    codes: TableLike = None,
    penalty: str | None = None,
    **dotted: object,
) -> MatchResult | RadiusResult[MatchedSample]:
    """Estimate a treatment effect by matching, as R's ``Matching::Match`` does or by radius.

    `caliper` chooses the method. An argument that the method cannot honour raises.

    Parameters
    ----------
    Y, Tr : array_like
        The outcome, and the treatment as 0/1, booleans or labels.
    X : array_like or fitted model
        Covariates, a score, or a logit or probit model fitted by statsmodels or R. Under a
        radius rule, one column inside (0, 1) is a given score, and covariates get a fitted one.
    Z : array_like, optional
        The covariates of `BiasAdjust`; by default, X.
    V : array_like, optional
        Without effect, as in R.
    estimand : {"ATT", "ATE", "ATC"}
    M : int
        Nearest neighbours for each unit.
    BiasAdjust : bool
        Adjust by regression for what differs within matches.
    exact : bool, sequence of bool or column names, optional
        The columns of X to match exactly. A radius rule also takes strata, one for each row.
    caliper : float, sequence of float, "auto", "adaptive", LogRate or Radius, optional
        None or numbers: nearest-neighbour matching, within this many standard deviations of
        each column. Anything else: radius matching, where "auto" is the log(n)/n rule.
    replace, ties : bool
        Whether matches may be reused, and whether ties are kept or broken at random.
    CommonSupport : bool
        First remove the units outside the range of the score (or X's first column) that both
        arms cover.
    Weight : {1, 2, 3}
        Inverse-variance distance, Mahalanobis distance, or `Weight_matrix`.
    Weight_matrix : array_like, optional
        The metric on standardised X, such as one that R's GenMatch found.
    weights : array_like, optional
        Frequency weights.
    Var_calc : int
        Neighbours used to estimate each unit's outcome variance; 0 assumes one variance.
    sample : bool
        Give the standard error for the effect in the sample, not the population.
    restrict : array_like, optional
        Rows of two 0-based positions and their squared distance; a negative one bars the pair.
    match_out : MatchResult, optional
        Reuse its matches.
    distance_tolerance, tolerance : float
        R's tolerances for tied distances and for singular matrices.
    version : {"standard", "fast"}
        "fast" leaves out the Abadie-Imbens standard error.
    seed : int, RGenerator or numpy.random.Generator, optional
        An integer gives the draws of R's ``set.seed``. By default one is drawn and recorded.
    link : {"logit", "probit"}
        The model for a score fitted here.
    split : bool or array_like of bool
        Fit the score on a random half, or on the marked rows, and match the rest.
    variance : "influence", "robust", "kernel" or KernelVariance
        The variance estimator of radius matching.
    unmatched : {"drop", "zero"}
        Leave out the units that have no match within the radius, or count them as zero effects.
    fit_score : bool, optional
        Whether to fit a score on X, where the guess would be wrong. True also works with
        nearest-neighbour matching.
    treated, event : optional
        The value of `Tr` that means treated, and of a two-valued `Y` that means 1, where their
        labels leave doubt.
    check_model : bool
        Look for squares and products that a fitted score lacks and that would move the estimate.
    codes, penalty : optional
        As in `estimate`, under a radius rule.
    **dotted
        R's spellings, as in ``**{"Var.calc": 4}``.

    Returns
    -------
    MatchResult or RadiusResult

    Raises
    ------
    CalmatchError
        If the data or options cannot give a trustworthy result.

    Examples
    --------
    >>> data = calmatch.datasets.load_nhefs()
    >>> covariates = data[["sex", "age", "wt71"]]
    >>> calmatch.Match(data.wt82_71, data.qsmk, covariates, M=2).wnobs
    403.0
    >>> calmatch.Match(data.wt82_71, data.qsmk, covariates, caliper="auto").radius_scale
    'probability'
    """
    given = undot(dotted, {k: v for k, v in locals().items() if k != "dotted"}, Match)
    given = {name: native_option(value) for name, value in given.items()}
    if (codes is not None or penalty is not None) and not isinstance(
        given["caliper"], str | LogRate | Radius
    ):
        raise CalmatchError(
            'codes and penalty apply only to radius matching (such as caliper="adaptive"). For '
            "pairs, use matchit()."
        )
    if given["event"] is not None and given["Y"] is None:
        raise CalmatchError("event names a value of Y, but there is no Y. Leave event out.")
    if given["fit_score"] is not None:
        given["fit_score"] = as_flag("fit_score", given["fit_score"])
    with recording() as notes:
        if isinstance(given["caliper"], str | LogRate | Radius):
            _refuse(given, _NEAREST_ONLY, "nearest-neighbour matching (caliper=None or a number)")
            return _by_radius(with_lasso_seed(given), notes)
        _refuse(given, _RADIUS_ONLY, 'radius matching (such as caliper="adaptive")')
        inputs = read_inputs(
            _vectors(given),
            treated=given["treated"],
            event=given["event"],
            fit=bool(given["fit_score"]),
            link=given["link"],
        )
        options = match_options(given, inputs.columns, inputs.widths)
        refuse_calipers_on_digits(inputs, options.plan)
        return match_nearest(inputs, options, given["seed"], given["match_out"], notes)


def _refuse(given: Given, names: Iterable[str], method: str) -> None:
    for name in names:
        if not is_default(given[name], _DEFAULTS[name]):
            raise CalmatchError(
                f"{name} applies only to {method}. Leave it out, or change caliper."
            )


def _vectors(given: Given, **more: ColumnLike) -> Vectors:
    data = {name: given[name] for name in ("Y", "Tr", "Z", "V", "weights")}
    vectors = read_vectors(given["X"], **data, **more)
    if vectors.model is not None and given["fit_score"] is not None:
        raise CalmatchError("fit_score cannot apply to a fitted model. Leave it out.")
    return vectors


def _by_radius(given: Given, notes: list[str]) -> RadiusResult[MatchedSample]:
    bias_adjust, exact = as_flag("BiasAdjust", given["BiasAdjust"]), given["exact"]
    if given["Y"] is None:
        raise CalmatchError("Radius matching needs the outcome. Pass Y, or use radius_match.")
    if given["Z"] is not None and not bias_adjust:
        raise CalmatchError("Z is for bias adjustment. Pass BiasAdjust=True, or leave Z out.")
    matcher = RadiusMatcher(
        **{name: given[name] for name in ("caliper", "estimand", "link", "unmatched")},
        common_support=as_flag("CommonSupport", given["CommonSupport"]),
    )
    vectors = _vectors(given)
    covariates = vectors.frames["X"]
    columns, flagged = list(covariates.columns), []
    if isinstance(exact, pd.DataFrame) or (np.ndim(exact) and len(exact) == len(covariates)):
        vectors = _vectors(given, exact=exact)
    elif (flags := exact_flags(exact, columns, [1] * len(columns))) is not None:
        flagged = [column for column, flag in zip(columns, flags, strict=True) if flag]
        if flagged and vectors.model is not None:
            raise CalmatchError("With a fitted model as X, exact must hold each row's stratum.")
    cohort = cohort_from_vectors(
        vectors, exact_columns=flagged, fit_score=given["fit_score"], treated=given["treated"]
    )
    cohort = with_lasso(cohort, given)
    outcome = outcome_from_vectors(vectors, cohort, bias_adjust, given["event"])
    matcher = matcher.with_split(cohort, given["split"], given["seed"])
    study, of_matching = matcher.match(cohort), list(notes)
    request = Request(variance=given["variance"], check_model=given["check_model"])
    analysis = analyse(study, outcome.on(study.cohort), request).detached()
    sample = Sample(study=analysis.study, recipe=matcher, warnings=tuple(of_matching))
    return RadiusResult(Effect.of(sample, analysis, notes), MatchedSample(sample))


_DEFAULTS = {name: p.default for name, p in inspect.signature(Match).parameters.items()}
