"""Which entries depend on each other, and so how their influence must be summed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, Ints, take
from calmatch._base.errors import CalmatchError, VarianceWarning, warn
from calmatch._inputs.clusters import Clusters, Survey, SurveyColumns, read_clusters
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.missing import complete_rows, gaps_in
from calmatch._pipeline.rows.entries import Entries, is_nested
from calmatch._pipeline.sample import in_proportion
from calmatch._variance.sandwich import Sandwich

_FEW_CLUSTERS = 30
# In a stratum of m rows, summing by row loses about 1 / m of the variance. Strata that are larger
# on average, such as the sexes, leave their rows as good as independent.
_SMALL_STRATUM = 10
# Two pairs that share a person are correlated by about 1/3, and summing by person recovers a
# quarter of that. With this many such links to a pair, errors are about 5% too small.
_LINKS_FOR_A_SET = 0.4


def surveyed(cohort: Cohort, entries: Entries, survey: Survey) -> tuple[Floats, Clusters]:
    """Return each entry's sampling weight and each row's PSU, for a survey after the matching."""
    if cohort.frequency is not None:
        raise CalmatchError("survey= does not cover frequency weights. Repeat the rows.")
    columns, positions = SurveyColumns(cohort.frame(), survey), cohort.positions(entries.rows)
    used = [column.iloc[positions] for column in columns.columns]
    complete_rows(gaps_in(*used), used[0].index, "Every matched row needs it.")
    weights = columns.checked_weights()
    earlier = cohort.weights if cohort.sampled else None
    if earlier is not None and not in_proportion(earlier, weights[cohort.positions()]):
        raise CalmatchError("The survey's weights differ from the matching's. Pass the same.")
    return weights[positions], columns.design(cohort.positions())


def among_matched(design: Clusters, matched: Bools) -> Clusters:
    """Without PSUs, let the matched rows alone be the sample, as svydesign() on them does.

    Both have all the cohort's rows. A subset of the matched rows keeps this whole design.
    """
    if design.name is not None or design.strata is None:
        return design
    present = np.unique(design.codes[matched & (design.codes >= 0)])
    strata = np.unique(design.strata[present], return_inverse=True)[1]
    if np.bincount(strata).min() < 2:
        return design
    return replace(design, codes=present.searchsorted(design.codes), strata=strata)


def people_of(entries: Entries) -> Clusters:
    """Make each person a cluster."""
    return Clusters(name="person", codes=entries.people, are_people=True)


def usual_clusterings(entries: Entries, design: Clusters | None, by_sets: bool) -> list[Clusters]:
    """Cluster by the design's own clusters, else by set if `by_sets`, else by person."""
    if design is not None and not design.are_people:
        return [design]
    people = people_of(entries)
    if entries.sets is None or not (by_sets or entries.by_set):
        return [people]
    sets = Clusters(name="matched set", codes=entries.sets)
    if not entries.shares_people:
        return [sets]
    return [sets, people] if entries.by_set else [people]


def dependent_strata(
    entries: Entries, strata: Ints | None, first_stretches: Bools | None, *, always: bool
) -> Clusters | None:
    """Return a model's strata as clusters, if comparing within them ties their rows together.

    A row's score within a set is a contrast with the other rows of that set. The rows' scores are
    then not independent, and only the sets' totals are.
    """
    if strata is None:
        return None
    count, sets = np.count_nonzero(np.bincount(strata)), entries.sets
    are_sets = sets is not None and is_nested(sets, strata) and is_nested(strata, sets)
    are_small = len(take(strata, first_stretches)) < _SMALL_STRATUM * count
    if always or are_small or (are_sets and count >= _FEW_CLUSTERS):
        return Clusters(name="matched set" if are_sets else "stratum", codes=strata)
    return None


def also_by(clusterings: list[Clusters], strata: Clusters | None) -> list[Clusters]:
    """Add strata to some clusterings, and leave out any that another contains."""
    if strata is None or clusterings[0].strata is not None:
        return clusterings
    if any(is_nested(strata.codes, clusters.codes) for clusters in clusterings):
        return clusterings
    crossed = [clusters for clusters in clusterings if not is_nested(clusters.codes, strata.codes)]
    return [strata, *crossed[-1:]]


def named_clusterings(columns: list[pd.Series]) -> list[Clusters]:
    """Cluster by the caller's columns."""
    if len(columns) > 2:
        raise CalmatchError(f"cluster takes one column or two, not {len(columns)}.")
    return [read_clusters(column, None) for column in columns]


def warn_of_split(clusterings: list[Clusters], dependent: Clusters | None, remedy: str) -> None:
    """Warn if rows that depend on each other are summed as if they did not."""
    if dependent is None or dependent.name is None or np.bincount(dependent.codes).max() < 2:
        return
    if any(is_nested(dependent.codes, clusters.codes) for clusters in clusterings):
        return
    warn(
        VarianceWarning,
        f"The rows of one {dependent.name} depend on each other, but these standard errors take "
        f"some of them as independent. They are R's, and may be much too small. {remedy}",
    )


def cuts_across(strata: Clusters, clusterings: list[Clusters], people: Ints) -> Clusters | None:
    """Return the first clustering, other than by person, that some of the strata reach across."""
    for clusters in clusterings:
        if clusters.strata is None and not any(
            is_nested(inner, outer)
            for inner, outer in (
                (strata.codes, clusters.codes),
                (clusters.codes, strata.codes),
                (clusters.codes, people),
            )
        ):
            return clusters
    return None


def warn_of_crossed_clusters(strata: Clusters, clusters: Clusters) -> None:
    """Warn that no sum by set or by cluster holds, since each set ties two clusters together."""
    warn(
        VarianceWarning,
        f"Some rows of one {strata.name} are in different clusters of {clusters.name!r}. Comparing "
        "them ties those clusters together, so these standard errors may be much too small. "
        f"Compare across the sets, with errors clustered by {clusters.name!r}, or match exactly "
        "on it.",
    )


def warn_of_shared_members(people: Ints, sets: Ints, *, always: bool) -> None:
    """Warn if small sets share so many people that errors within sets come out too small.

    A shared person moves the scores of everyone in those sets, but summing by person joins only
    that person's own. A link between two larger sets counts for less.
    """
    sizes = np.bincount(sets)
    others = np.maximum(sizes[sets] - 1, 1)
    pull = others**-1.5
    links = np.sum(np.bincount(people, pull) ** 2) - np.sum(pull**2)
    if not always and links < _LINKS_FOR_A_SET * np.count_nonzero(sizes):
        return
    shared = np.count_nonzero(np.bincount(people) > 1)
    warn(
        VarianceWarning,
        f"{shared:,} people are each in several matched sets, which ties those sets together. "
        "Standard errors within sets allow for only part of that, and may be too small by a "
        "tenth or more. Compare across the sets, as estimate() does.",
    )


def check_clusters(sandwich: Sandwich) -> None:
    """Refuse one cluster, and warn of few."""
    for clusters, count in zip(sandwich.clusterings, sandwich.counts, strict=True):
        if count < 2:
            raise CalmatchError(
                f"All rows are in one cluster of {clusters.name!r}, which gives no variance. "
                "Check it."
            )
        if count < _FEW_CLUSTERS and sandwich.survey is None:
            warn(
                VarianceWarning,
                f"The rows come from only {count} clusters ({clusters.name}), so the standard "
                "errors may be too small, and a p-value too small or too large. estimate() allows "
                "for few clusters.",
            )
