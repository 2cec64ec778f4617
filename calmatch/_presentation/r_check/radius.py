"""Radius matching, in a few plain lines of R."""

import numpy as np

from calmatch._designs.radius import RadiusMatcher
from calmatch._designs.study import Study
from calmatch._matching.rules import LogRate, Radius
from calmatch._matching.windows import Windows
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.people import units_of
from calmatch._presentation.r_check.r_text import number
from calmatch._presentation.r_check.score import check_score
from calmatch._score import links

SEEKERS = {"ATT": "treated == 1", "ATC": "treated == 0", "ATE": "treated %in% 0:1"}
_RATE = "sizes <- table(pool$treated)\nrate <- max(log(sizes) / (sizes + 1))"


def _radius(part: Part, rule: object, radius: float) -> None:
    if isinstance(rule, Radius):
        part.write(f"radius <- {number(rule.width)}" + " * sd(x)" * (rule.scale == "logit_sd"))
    elif isinstance(rule, LogRate):
        part.write(f"radius <- {number(rule.s)} * log(nrow(pool)) / nrow(pool)")
    elif rule == "auto":
        part.write(_RATE)
        part.write(
            """
            nearest <- sapply(seq_along(x), function(i) min(gaps(i)))
            radius <- max(rate, nearest[nearest < Inf])
            """
        )
    else:
        part.write(_RATE)
        part.write(
            """
            spread <- sd(x)
            central <- diff(quantile(x, c(0.05, 0.95))) / 3.29
            if (spread > 2 * central && central > 1e-9) {  # Outliers have inflated the SD.
              spread <- min(spread, 2 * if (IQR(x) > 1e-9) IQR(x) / 1.349 else central)
            }
            radius <- max(4 * spread * rate, 1e-9)
            """
        )
    part.figure("radius", radius)
    part.write('compare("radius", radius, calmatch$radius)')


def check_radius_matching(part: Part, study: Study, recipe: RadiusMatcher) -> None:
    """Find the radius and everyone's matches again, and compare the weights."""
    check_score(part, study)
    cohort, score, windows = study.cohort, study.score, study.matching.source
    assert score is not None
    assert isinstance(windows, Windows)
    if cohort.sampled:
        part.take("The radius and the weights, which are adjusted to the survey's population.")
        return
    units, width = units_of(cohort), windows.width
    if width.scale == "logit":
        part.people["logit"] = links.logit(score.link, score.linear_predictor)[units]
    part.section(
        f"Radius matching for the {recipe.estimand}. It goes on from calmatch's scores, so that "
        "rounding cannot break a tie."
    )
    part.write(
        "pool <- " + ("people" if score.fitting_rows is None else "subset(people, !fits_score)")
    )
    if recipe.common_support:
        part.write(
            """
            ranges <- sapply(split(pool$score, pool$treated), range)
            pool <- subset(pool, score >= max(ranges[1, ]) & score <= min(ranges[2, ]))
            """
        )
    part.write("x <- pool$" + ("logit" if width.scale == "logit" else "score"))
    if width.scale == "logit" and np.isfinite(part.people["logit"]).all():
        part.write('compare_all("logits of the scores", plogis(x), pool$score)')
    barred = "pool$treated == pool$treated[i]"
    if cohort.strata is not None:
        part.people["exact"] = cohort.strata[units] + 1
        barred += " | pool$exact != pool$exact[i]"
    part.write(f"gaps <- function(i) replace(abs(x - x[i]), {barred}, Inf)")
    _radius(part, recipe.caliper, width.radius)
    part.write(
        """
        weights <- numeric(nrow(pool))
        for (i in with(pool, which(<seekers>))) {
          gap <- gaps(i)
          matches <- which(gap <= radius)
        """,
        seekers=SEEKERS[recipe.estimand],
    )
    if width.widens:
        part.lines.append(
            "  if (!length(matches)) matches <- which(gap <= min(gap) + 1e-9 & gap < Inf)"
        )
    part.write(
        """
          weights[matches] <- weights[matches] + 1 / length(matches)
          weights[i] <- weights[i] + (length(matches) > 0)
        }
        compare_all("weights", replace(numeric(nrow(people)), pool$row, weights), people$weights)
        """
    )
