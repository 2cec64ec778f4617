"""The check in R of a result of Match() with nearest neighbours."""

import numpy as np

from calmatch._base.errors import CalmatchError
from calmatch._designs.neighbours import NeighbourMatcher
from calmatch._pipeline.findings import Finding
from calmatch._pipeline.rows.entries import entries_of
from calmatch._presentation.r_check import intervals
from calmatch._presentation.r_check.by_record import finding_title
from calmatch._presentation.r_check.designs import start_part
from calmatch._presentation.r_check.formulas import matrix_side
from calmatch._presentation.r_check.neighbours import matching_can_redo
from calmatch._presentation.r_check.part import Check, Part
from calmatch._presentation.r_check.people import add_rows
from calmatch._presentation.r_check.r_text import string, vector
from calmatch._rcompat.nearest_view import NearestView


def _by_matching(part: Part, finding: Finding, view: NearestView) -> None:
    """Call Match() again with the outcome, which it needs for the unmatched people too."""
    assert finding.outcome is not None
    options, adjusters = view.options, finding.outcome.adjusters
    outcome = part.add("Y", finding.outcome.values, of_people=True)
    more = f"Var.calc = {options.neighbours}, sample = {str(options.sample).upper()}"
    if options.bias_adjust:
        more += ", BiasAdjust = TRUE"
    if options.bias_adjust and adjusters is not None:
        side = matrix_side(part, adjusters, np.arange(view.cohort.size), of_people=True)
        more += f", Z = as.matrix(people[{vector(map(string, side.terms))}])"
    part.write("fit <- match_again(Y = people$<y>, <more>)", y=outcome, more=more)
    part.write("estimate <- c(fit$est)")
    errors = {"se.standard": view.se_standard} | ({} if view.se is None else {"se": view.se})
    for name, value in errors.items():
        part.figure(name, value)
        part.write(f'compare("Matching\'s {name}", fit[["{name}"]], calmatch[["{name}"]])')


def nearest_checks(finding: Finding, view: NearestView) -> list[Check]:
    """Redo the matches, the estimate and Matching's own errors."""
    sample, outcome, interval = finding.sample, finding.outcome, finding.interval
    if outcome is None:
        raise CalmatchError("There is no outcome, so there is nothing to check. Pass Y.")
    assert isinstance(sample.recipe, NeighbourMatcher)
    part, entries = start_part(sample), entries_of(sample, False)
    add_rows(part, sample.study, entries, outcome.subset(entries.rows))
    part.section("The difference.")
    part.figure("unadjusted", view.est_noadj)
    part.write(
        """
        estimate <- coef(lm(outcome ~ treated, rows, weights = weights))[2]
        compare("unadjusted difference", estimate, calmatch$unadjusted, sd(rows$outcome))
        """
    )
    redone_errors: list[float | None] = []
    if matching_can_redo(sample.study, sample.recipe):
        _by_matching(part, finding, view)
        redone_errors = [view.se, view.se_standard]
    elif view.estimates.adjusted:
        part.take("THE ESTIMATE ITSELF: R redid it only before the bias adjustment.")
        intervals.take_estimate(part, interval)
    intervals.compare_estimates(part, [interval])
    if any(error is not None and np.isclose(error, interval.std_error) for error in redone_errors):
        is_naive = view.se is None or not np.isclose(view.se, interval.std_error)
        part.write(f'std_error <- fit[["{"se.standard" if is_naive else "se"}"]]')
        intervals.compare_errors(part)
    else:
        intervals.take_error(part, "The standard error on which the interval rests (se_corrected).")
    intervals.compare_intervals(part, [interval])
    return [Check(finding_title(finding), [part])]
