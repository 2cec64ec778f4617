"""With replacement, no starter's choice affects another's, so all can search at once.

The rule is that of `in_turn`, which takes over the few who must look far.
"""

import numpy as np

from calmatch._base.arrays import Bools, Ints
from calmatch._matching.daily.problem import DailyProblem, Partners, Starters
from calmatch._matching.rules import LOGIT_ROUNDING

# A step is worth taking together for at least so many starters, and so many times in a row.
_FEWEST_TOGETHER, _MOST_STEPS = 32, 64
_NOBODY, _TOO_FAR = -1, -2


def _next_waiting(line: DailyProblem, places: Ints, step: int, ends: Ints, days: Ints) -> Ints:
    """Step from some places, short of their `ends`, to the next that can serve on their days."""
    next_places, looking = np.full(len(places), _NOBODY), np.arange(len(places))
    for steps in range(1, _MOST_STEPS + 1):
        if len(looking) < _FEWEST_TOGETHER:
            break
        looking = looking[places[looking] + steps * step != ends[looking]]
        at, day = places[looking] + steps * step, days[looking]
        waiting = (line.first[at] <= day) & (day < line.stop[at])
        next_places[looking[waiting]] = at[waiting]
        looking = looking[~waiting]
    next_places[looking] = _TOO_FAR
    return next_places


def match_at_once(line: DailyProblem, starters: Starters) -> tuple[Partners, Bools]:
    """Return partners, and mark the starters for whom the search was given up."""
    places, days, lows, highs = starters
    below, above = places.copy(), places.copy()
    radii, counts = line.radii[days], np.zeros(len(places), dtype=np.intp)
    given_up = np.zeros(len(places), dtype=bool)
    seeking = going_down = going_up = np.arange(len(places))
    owners, partners = [seeking[:0]], [seeking[:0]]
    for _ in range(line.ratio + _MOST_STEPS):
        if len(seeking) < _FEWEST_TOGETHER:
            break
        for side, step, ends, who in (below, -1, lows - 1, going_down), (above, 1, highs, going_up):
            side[who] = _next_waiting(line, side[who], step, ends[who], days[who])
        given_up[seeking] = (below[seeking] == _TOO_FAR) | (above[seeking] == _TOO_FAR)
        seeking = seeking[~given_up[seeking] & (np.maximum(below, above)[seeking] >= 0)]

        scores, lower, upper = line.score[places[seeking]], below[seeking], above[seeking]
        gap_below = np.where(lower >= 0, scores - line.score[lower], np.inf)
        gap_above = np.where(upper >= 0, line.score[upper] - scores, np.inf)
        leaning = np.where(counts[seeking] % 2, -LOGIT_ROUNDING, LOGIT_ROUNDING)
        down = gap_below < gap_above + leaning
        gaps, candidates = np.where(down, gap_below, gap_above), np.where(down, lower, upper)
        near = (gaps <= radii[seeking] + LOGIT_ROUNDING) | (line.widens & (counts[seeking] == 0))
        fits = near.copy()
        for values, widths in line.bounds:
            fits &= np.abs(values[places[seeking]] - values[candidates]) <= widths[days[seeking]]

        served = seeking[fits]
        owners.append(served)
        partners.append(candidates[fits])
        counts[served] += 1
        radii[served] = np.maximum(radii[served], gaps[fits])
        goes_on = near & (counts[seeking] < line.ratio)
        going_down, going_up = seeking[goes_on & down], seeking[goes_on & ~down]
        seeking = seeking[goes_on]
    given_up[seeking] = True
    chosen = Partners(np.concatenate(owners), np.concatenate(partners))
    kept = ~given_up[chosen.owners]
    return Partners(chosen.owners[kept], chosen.places[kept]), given_up
