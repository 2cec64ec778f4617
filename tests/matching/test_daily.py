"""The two searches for daily partners, against each other and against a plain scan."""

from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from calmatch._base import arrays
from calmatch._matching.daily import at_once
from calmatch._matching.daily.driver import match_daily
from calmatch._matching.daily.problem import DailyBound, DailyProblem

ROWS, DAYS = 200, 8


def problem_of(seed, ratio, radius, widens, bounded, decimals=12):
    rng = np.random.RandomState(seed)
    first = rng.randint(0, DAYS, ROWS) * rng.randint(0, 2, ROWS)
    bound = DailyBound(rng.randint(0, 4, ROWS) * 1.0, rng.randint(0, 3, DAYS) * 1.0)
    return DailyProblem(
        first=first,
        stop=rng.randint(first, DAYS),
        starts=rng.uniform(size=ROWS) < 0.4,
        people=np.arange(ROWS),
        strata=rng.randint(0, 3, ROWS),
        score=rng.normal(size=ROWS).round(decimals),
        ratio=ratio,
        replace=True,
        radii=radius * rng.uniform(0.5, 1, DAYS),
        widens=widens,
        bounds=(bound,) * bounded,
    )


def sets_of(problem, fewest, steps):
    with (
        mock.patch.multiple(at_once, _FEWEST_TOGETHER=fewest, _MOST_STEPS=steps),
        mock.patch.object(arrays, "BLOCK", 30),
    ):
        found = match_daily(problem, np.linspace(0, 1, ROWS))
    return [(row, list(found.partners[found.owners == k])) for k, row in enumerate(found.starters)]


CHOICES = {
    "seed": st.integers(0, 999),
    "ratio": st.sampled_from([1, 2, 20]),
    "radius": st.sampled_from([0.02, 0.5, np.inf]),
    "widens": st.booleans(),
    "bounded": st.booleans(),
}


@settings(max_examples=60)
@given(**CHOICES, decimals=st.sampled_from([0, 1, 12]), steps=st.sampled_from([2, 6, ROWS]))
def test_searching_at_once_gives_the_sets_of_searching_in_turn(steps, **choices):
    problem = problem_of(**choices)
    assert sets_of(problem, 2, steps) == sets_of(problem, ROWS, steps)


@settings(max_examples=30)
@given(**CHOICES)
def test_partners_are_the_nearest_who_are_waiting(**choices):
    problem = problem_of(**choices)
    for row, partners in sets_of(problem, 1, ROWS):
        day, gaps = problem.stop[row], np.abs(problem.score - problem.score[row])
        may = (problem.first <= day) & (day < problem.stop)
        may &= problem.strata == problem.strata[row]
        for values, widths in problem.bounds:
            may &= np.abs(values - values[row]) <= widths[day]
        nearest = np.flatnonzero(may)[np.argsort(gaps[may])]
        wanted = nearest[gaps[nearest] <= problem.radii[day]][: problem.ratio]
        assert partners == list(nearest[:1] if problem.widens and not len(wanted) else wanted)
