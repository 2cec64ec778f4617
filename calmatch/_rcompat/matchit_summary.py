"""The tables of MatchIt's summary()."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools, Floats, take, weighted
from calmatch._designs.score_only import ScoreOnly
from calmatch._designs.study import Study
from calmatch._inputs.column_types import level_name
from calmatch._matching.windows import Windows
from calmatch._pipeline.balance import Compared, balance_table, plain_covariates
from calmatch._pipeline.sample import Sample
from calmatch._presentation.descriptions import describe_sample
from calmatch._presentation.documents import Document, warning_paragraphs
from calmatch._presentation.save import Summary
from calmatch._presentation.tables import facts_table, frame_table


class MatchitSummary(Summary):
    """Printed tables, which are also data frames under MatchIt's names."""

    sum_all: pd.DataFrame
    # None if nobody was matched.
    sum_matched: pd.DataFrame | None
    nn: pd.DataFrame


def _columns(study: Study, compared: Compared) -> dict[str, Floats]:
    columns = {}
    if (scores := study.scores()) is not None:
        columns["distance"] = np.asarray(compared.placed(scores))
    for label, values in plain_covariates(compared.cohort).items():
        if isinstance(values, pd.Categorical):
            columns |= {
                label + level_name(v): (values.codes == k) * 1.0
                for k, v in enumerate(values.categories)
            }
        else:
            columns[label] = values
    return columns


def _mean_ecdf_gap(values: Floats, treated: Bools, weights: Floats) -> float:
    """Average the gap between the arms' distribution functions over the distinct values."""
    known = ~np.isnan(values)
    values, treated, weights = values[known], treated[known], weights[known]
    signed = np.where(treated, weights / weights[treated].sum(), -weights / weights[~treated].sum())
    steps = np.bincount(np.unique(values, return_inverse=True)[1], signed)
    is_binary = bool(((values == 0) | (values == 1)).all())
    return float(abs(steps[0]) if is_binary else np.abs(np.cumsum(steps)).mean())


def _stage(table: pd.DataFrame, stage: str, gaps: list[float]) -> pd.DataFrame:
    columns = {
        "Means Treated": table[f"mean_treated_{stage}"],
        "Means Control": table[f"mean_control_{stage}"],
        "Std. Mean Diff.": table[f"smd_{stage}"],
        "Var. Ratio": table[f"variance_ratio_{stage}"],
        "eCDF Mean": gaps,
        "eCDF Max": table[f"ks_{stage}"],
    }
    return pd.DataFrame(columns).rename_axis(None)


def _sizes(study: Study, compared: Compared) -> pd.DataFrame:
    trimmed = study.matching.trimmed
    before, after = (
        weighted(np.ones(compared.cohort.size), compared.cohort.weights),
        compared.weights,
    )
    # A row that was set aside has no place in the matching, and counts as discarded.
    discarded = (
        np.asarray(
            compared.placed(np.zeros(study.cohort.size) if trimmed is None else trimmed * 1.0)
        )
        != 0
    )

    def of_arm(k: int) -> dict[str, float]:
        in_arm = compared.cohort.treated == k
        return {
            "All (ESS)": before[in_arm].sum() ** 2 / np.sum(before[in_arm] ** 2),
            "All": in_arm.sum(),
            "Matched (ESS)": after[in_arm].sum() ** 2 / np.sum(after[in_arm] ** 2),
            "Matched": np.sum(in_arm & (after > 0)),
            "Unmatched": np.sum(in_arm & (after == 0) & ~discarded),
            "Discarded": np.sum(in_arm & discarded),
        }

    return pd.DataFrame({"Control": of_arm(0), "Treated": of_arm(1)}, dtype=float)


def summarise(sample: Sample) -> MatchitSummary:
    """Build the tables, and print them below the matching's settings."""
    compared = Compared.of(sample.study)
    cohort, columns = compared.cohort, _columns(sample.study, compared)
    before, after = weighted(np.ones(cohort.size), cohort.weights), compared.weights
    table = balance_table(dict(columns), cohort, after, sample.study.matching.smd_estimand)
    everyone, matched = (
        _stage(
            table,
            stage,
            [_mean_ecdf_gap(values, cohort.treated, weights) for values in columns.values()],
        )
        for stage, weights in (("before", before), ("after", after))
    )
    if not isinstance(sample.study.matching.source, Windows | None):
        focal, partners, _ = sample.listed_pairs(np.inf)
        of_matching = [take(values, compared.places) for values in columns.values()]
        gaps = [np.abs(values[focal] - values[partners]).mean() for values in of_matching]
        matched["Std. Pair Dist."] = np.where(gaps, gaps / table["smd_denominator"], 0)
    sizes = _sizes(sample.study, compared)
    same = [
        f"{row} (ESS)"
        for row in ("All", "Matched")
        if np.allclose(sizes.loc[f"{row} (ESS)"], sizes.loc[row])
    ]
    description = describe_sample(sample)
    blocks = [
        facts_table(description.settings),
        frame_table(everyone, "{:.4f}", "Summary of Balance for All Data:"),
    ]
    is_matched = not isinstance(sample.recipe, ScoreOnly)
    if is_matched:
        blocks.append(frame_table(matched, "{:.4f}", "Summary of Balance for Matched Data:"))
    blocks.append(frame_table(sizes.drop(same).round(2), "{:.15g}", "Sample Sizes:"))
    summary = MatchitSummary.of(
        Document(description.title, [*blocks, *warning_paragraphs(sample.warnings)])
    )
    summary.sum_all, summary.nn = everyone, sizes
    summary.sum_matched = matched if is_matched else None
    return summary
