"""Everyone as they stand, with no score."""

from typing import Literal, cast

from calmatch._base.errors import recording
from calmatch._base.types import ColumnLike, Level, TableLike
from calmatch._designs.everyone import Everyone
from calmatch._frontdoors.estimate import read_study
from calmatch._inputs.clusters import Survey
from calmatch._pipeline.sample import Defaults, designed
from calmatch._results.imputed import ImputedSample, at_door
from calmatch._results.sample import MatchedSample


def crude(
    formula: str,
    data: TableLike,
    *,
    missing: Literal["raise", "drop"] = "raise",
    treated: Level | None = None,
    weights: ColumnLike = None,
    cluster: ColumnLike = None,
    survey: Survey | None = None,
    imputations: str | Literal[False] | None = None,
) -> MatchedSample | ImputedSample:
    """Take everyone as they stand, for unadjusted estimates and for models of the whole cohort.

    No score is fitted, so this works where the arms do not overlap too.

    Parameters
    ----------
    formula : str
        The treatment on the left of ``~``. The right side names the covariates for Table 1 and
        for balance; write ``"treated ~ 1"`` for none.
    data, missing, treated, weights, cluster, survey, imputations
        As in `estimate`.

    Returns
    -------
    MatchedSample
        An `ImputedSample` for imputed data.

    Examples
    --------
    >>> everyone = calmatch.crude("qsmk ~ sex + age", calmatch.datasets.load_nhefs())
    >>> round(everyone.estimate("wt82_71").estimate, 2)
    2.54
    """
    given = dict(locals())
    if samples := at_door(crude, given):
        return ImputedSample(cast(list[MatchedSample], samples))
    with recording() as notes:
        cohort, _ = read_study(given | {"exact": None}, None)
    defaults = Defaults(missing=missing, data_warnings=tuple(notes))
    return MatchedSample(designed(Everyone(), cohort, defaults))
