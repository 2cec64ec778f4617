"""Entropy balancing as a design: each arm is weighted to the target's means, with no score."""

from dataclasses import dataclass

import numpy as np

from calmatch._base.arrays import Bools, Floats, weighted
from calmatch._base.by_arm import ARM_NAMES, ARMS, FOCAL_ARMS
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError, listing, plural
from calmatch._base.wording import number
from calmatch._designs.kinds import ENTROPY
from calmatch._designs.overlap_checks import check_overlap
from calmatch._designs.recipe import DesignWords, Recipe
from calmatch._designs.study import Study
from calmatch._designs.weight_words import FIT_ALLOWED_FOR, with_weight_words
from calmatch._designs.working_score import WorkingScore
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._matching.entropy import entropy_shares
from calmatch._matching.weights import weighted_matching

_SOURCE = (
    "Hainmueller J (2012). Entropy balancing for causal effects: a multivariate reweighting method "
    "to produce balanced samples in observational studies. Political Analysis."
)
_TARGETS = {"ATT": "the treated", "ATC": "the controls", "ATE": "everyone"}
_WEIGHTED = {"ATT": "the controls", "ATC": "the treated", "ATE": "each arm"}


def _why_unreachable(
    design: ModelMatrix, in_arm: Bools, in_target: Bools, wanted: Floats, blamed: list[int]
) -> str:
    """Name the plainest cause: a level that the arm lacks, a mean beyond its range, or several."""
    for name, factor in design.factors.items():
        lacking = in_target & ~np.isin(factor.codes, np.unique(factor.codes[in_arm]))
        if lacking.any():
            levels = listing(factor.categories[np.unique(factor.codes[lacking])])
            return (
                f"none has {name!r} = {levels}, which occurs in {plural(int(lacking.sum()), 'row')}"
            )
    lowest, highest = design.matrix[in_arm].min(axis=0), design.matrix[in_arm].max(axis=0)
    margin = 1e-12 * np.abs(wanted)
    for k in np.flatnonzero((wanted < lowest - margin) | (wanted > highest + margin)):
        return (
            f"{design.names[k]!r} would need a mean of {number(wanted[k])}, but its values in them "
            f"run from {number(lowest[k])} to {number(highest[k])}"
        )
    return f"no mixture of them has the means of {listing(design.names[k] for k in blamed)} at once"


@dataclass(frozen=True, kw_only=True)
class EntropyBalancer(Recipe):
    """The weights average 1 in each arm, as do those of R's WeightIt."""

    estimand: str

    def match(self, cohort: Cohort) -> Study:
        """Balance the means of the formula's columns exactly, or say why no weights can."""
        design = cohort.design
        assert design is not None
        base = weighted(np.ones(cohort.size), cohort.weights)
        in_target = np.isin(cohort.treated, FOCAL_ARMS[self.estimand])
        wanted = (base * in_target) @ design.matrix / (base @ in_target)
        scales = np.array([column.std() for column in design.matrix.T])
        weights = np.ones(cohort.size)
        for k in (k for k in ARMS if FOCAL_ARMS[self.estimand] != (k,) and design.names):
            in_arm = cohort.treated == k
            shares, blamed = entropy_shares(design.matrix[in_arm], base[in_arm], wanted, scales)
            if blamed:
                raise CalmatchError(
                    f"No weights can give the {ARM_NAMES[k]} rows the means of "
                    f"{_TARGETS[self.estimand]}: "
                    f"{_why_unreachable(design, in_arm, in_target, wanted, blamed)}. Merge levels, "
                    'restrict the study to where the arms overlap, or use estimand="ATO" without '
                    "method=."
                )
            # A share can round to 0, and the row would then pass for one that was left out.
            weights[in_arm] = np.maximum(shares / base[in_arm] * base[in_arm].sum(), 1e-300)
        matching = weighted_matching(cohort, self.estimand, weights, None)
        study = Study(
            kind=ENTROPY,
            cohort=cohort,
            score=None,
            matching=matching,
            working_score=WorkingScore(cohort),
        )
        check_overlap(study)
        return study

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the weights in words."""
        assert study.cohort.design is not None
        how = (
            f"the most even weights that give {_WEIGHTED[self.estimand]} the same means as "
            f"{_TARGETS[self.estimand]} in "
            f"{plural(len(study.cohort.design.names), 'covariate column')}"
        )
        words = DesignWords(
            settings=[("Weighting", how)],
            sentences=[f"We used entropy balancing {cite(_SOURCE)} to find {how}."],
        )
        return with_weight_words(words, study, None, FIT_ALLOWED_FOR, cite)
