"""A view of a design: some of its rows as they stand, or all of them without their weights."""

from dataclasses import dataclass, replace

import numpy as np

from calmatch._base.arrays import Bools
from calmatch._base.by_arm import ARM_NAMES, ARMS
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError
from calmatch._designs.kinds import DesignKind
from calmatch._designs.recipe import DesignWords, Recipe
from calmatch._designs.study import Study, View
from calmatch._inputs.cohort import Cohort
from calmatch._matching.restricted import broken_sets, restricted

# These rest on each focal unit's whole set, or on the rows that the design did not use.
_NEED_THE_WHOLE_DESIGN = ("bias_adjust", "flexible", "influence", "kernel")
_NEED_WHOLE_SETS = ("conditional", "censor_pair")


def _kind(view: View, balances: bool) -> DesignKind:
    whole = view.whole.kind
    before, after = whole.stages
    if view.conditions:
        before += ", in the subset" if view.describes_before else ", all rows"
        after += ", in the subset"
    name = f"{whole.name} ({' and '.join(view.changes)})"
    breaks_sets = broken_sets(view.whole.matching, view.chosen)[0] > 0
    return replace(
        whole,
        name=name,
        stages=(before, after + ", unweighted" * view.unweighted),
        variance="robust",
        balances=balances,
        bias_cause="The differences between the arms in these rows",
        bias_remedy="a design on these rows alone",
        smooths=False,
        excludes=(*whole.excludes, *_NEED_THE_WHOLE_DESIGN, *_NEED_WHOLE_SETS * breaks_sets),
        remedy=(
            "It keeps its rows as they stand. Use regress(), or make a design of its own on "
            "these rows."
        ),
    )


def _has_even_weights(view: View) -> bool:
    """Tell whether the weights do nothing to the arms' means."""
    weights, cohort = view.whole.matching.row_weights(), view.whole.cohort
    if cohort.frequency is not None:
        weights = weights / cohort.frequency
    arms = (weights[view.chosen & (cohort.treated == k)] for k in ARMS)
    return all(np.allclose(arm, arm[0], atol=0) for arm in arms)


def viewed(view: View) -> Study:
    """Return the study that gives weight to the view's rows alone. Cohort and score stay whole."""
    whole = view.whole
    if whole.matching.keeps_unmatched:
        raise CalmatchError(
            'With unmatched="zero", rows without weight are part of the estimate, so there is no '
            "subset or unweighted view. Match again without it."
        )
    for k in ARMS:
        if not (view.chosen & (whole.cohort.treated == k)).any():
            raise CalmatchError(
                f"The subset {view.condition} holds {view.chosen.sum():,} rows, but none in the "
                f"{ARM_NAMES[k]} arm. Change it."
            )
    # Without its weights, a design that needs them no longer stands for its population.
    is_crude = view.unweighted and not _has_even_weights(view)
    estimand = "crude" if is_crude else whole.matching.estimand
    cohort = whole.cohort.without_sampling_weights() if view.unweighted else whole.cohort
    return replace(
        whole,
        kind=_kind(view, whole.kind.balances and not is_crude),
        cohort=cohort,
        matching=restricted(whole.matching, cohort, estimand, view.chosen, view.unweighted),
        view=view,
    )


@dataclass(frozen=True)
class AsTheyStand(Recipe):
    """The recipe of a view, which is never followed again."""

    whole: Recipe

    def match(self, cohort: Cohort) -> Study:
        """Refuse."""
        raise CalmatchError(
            "A subset or unweighted sample keeps its rows as they stand, and this needs a new "
            "matching. Ask the whole sample for it first, or make a design on these rows."
        )

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Describe the whole design, and then what was done to its rows."""
        view = study.view
        assert view is not None
        words = self.whole.describe(view.whole, cite)
        settings = list(words.settings)
        if view.conditions:
            settings.append(("Subset", view.in_words()))
        if view.unweighted:
            settings.append(("Unweighted", "every row that the design used counts once"))
        return replace(words, settings=settings)


def narrowed(study: Study, chosen: Bools, among: Bools | None, condition: str) -> View:
    """Add a condition to any that a study has. `among` is where it holds in the caller's rows."""
    earlier = study.view or View.of_all(study)
    both = None if among is None or earlier.among is None else among & earlier.among
    return replace(
        earlier,
        chosen=earlier.chosen & chosen,
        among=both,
        conditions=(*earlier.conditions, condition),
    )
