"""Matching over time: the model for starting, and the rules that every set must obey."""

import numpy as np

from calmatch._designs.risk_set_matching import RiskSetMatcher
from calmatch._designs.study import Study
from calmatch._designs.timeline import Timeline
from calmatch._presentation.r_check.part import Check, Part
from calmatch._presentation.r_check.score import covariates


def _starting_model(timeline: Timeline) -> Check:
    """Fit the Cox model again. It has rows of its own: all who could start, matched or not."""
    part, source, clock = Part(), timeline.source, timeline.clock
    positions = source.positions()
    part.people |= {
        "entry": clock.entry[positions],
        "exit": clock.exit[positions],
        "started": clock.began[positions],
        "exact": timeline.model.strata + 1,
        "score": timeline.model.predictor,
    }
    part.packages.add("survival")
    part.section("A row can start on a day if entry <= day < exit, and it has not started before.")
    part.write(
        """
        people$starts <- with(people, entry <= started & started < exit)
        days <- sort(unique(people$started[people$starts]))
        people$from <- findInterval(people$entry, days, left.open = TRUE)
        people$to <- findInterval(people$exit, days, left.open = TRUE)
        people$to <- pmin(people$to, findInterval(people$started, days))
        fit <- coxph(Surv(from, to, starts) ~ <terms>,
          people[people$to > people$from, ], control = precise_cox)
        relative <- function(score) exp(score - mean(score))
        ours <- people$score[people$to > people$from]
        compare_all("scores", relative(fit$linear.predictors), relative(ours))
        """,
        terms=covariates(part, source).code("strata(exact)"),
    )
    return Check("The model for starting the treatment", [part])


def check_risk_sets(part: Part, study: Study, recipe: RiskSetMatcher) -> None:
    """Check that nobody's future decided their arm, and that each set shares its weight."""
    timeline = study.timeline
    assert timeline is not None
    source, clock = timeline.source, timeline.clock
    if source.lasso is not None:
        part.take("The model for starting, which is a lasso.")
    elif timeline.model.coefficients:
        part.earlier.append(_starting_model(timeline))
    if study.matching.source is None:
        part.take("The entries of each time zero, their weights, and their follow-up from then.")
        return
    (sets,) = study.source.sets()
    leaders = np.arange(study.cohort.size)
    leaders[sets.pool] = np.repeat(sets.focal, sets.sizes())
    part.people |= {
        "subclass": leaders + 1,
        "time_zero": timeline.time_zero,
        "started": clock.began[timeline.positions],
        "followed_from": clock.entry[timeline.positions],
        "followed_to": clock.exit[timeline.positions],
    }
    part.section("The sets. Each of these people is an entry of one set, at its time zero.")
    part.write(
        """
        is_valid <- with(people, followed_from <= time_zero & time_zero < followed_to &
          ifelse(treated == 1, started == time_zero, started > time_zero) &
          time_zero == time_zero[subclass])
        compare("entries followed and in their arm at time zero", sum(is_valid), nrow(people))
        controls <- ave(1 - people$treated, people$subclass, FUN = sum)
        weights <- ifelse(people$treated == 1, controls > 0, 1 / controls)
        compare_all("weights", weights, people$weights)
        """
    )
    part.take(
        "Which of those at risk were chosen as controls, and each entry's follow-up from time "
        "zero until any crossover."
    )
