"""A reader who has only a study's output folder, and tries to work out its hidden counts.

The unknowns are the people in each cell of arm, being analysed, sex, site, cause and falls. Every
count, percentage, mean and effect in the tables bounds some sums of them. A count is pinned down if
integer programming finds the same least and greatest value for it.
"""

import itertools
import re

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

import calmatch
from tests.support.study_files import estimates, run_well, table

LEVELS = {
    "d": (0, 1),
    "used": (0, 1),
    "sex": (0, 1),
    "site": ("a", "b", "c"),
    "cause": (0, 1, 2),
    "falls": (0, 2),
}
CELLS = pd.DataFrame(itertools.product(*LEVELS.values()), columns=list(LEVELS))
ARMS = {"Treated": "d == 1", "Control": "d == 0"}
EVENTS = {"Any": "cause > 0", "First": "cause == 1", "Falls": "falls > 0"}
DESIGNS = {
    "crude": 'method = "crude"',
    "pairs": 'method = "nearest"\ncaliper = 0.3',
    "weights": 'method = "weight"\nestimand = "ATE"',
}
STUDY = """
version = 1
subgroups = ["sex"]
[data]
file = "data.csv"
[variables]
any = "cause > 0"
first = "cause == 1"
[[designs]]
formula = "d ~ x"
{design}
[[outcomes]]
outcome = "any"
label = "Any"
[[outcomes]]
outcome = "first"
label = "First"
effect = "risk_ratio"
[[outcomes]]
outcome = "falls"
label = "Falls"
[table_one]
variables = ["sex", "site"]
[report]
{report}
"""


def small_study(seed):
    """Simulate a study in which some counts are small, and others differ by little."""
    rng = np.random.RandomState(seed)
    n, first = rng.randint(150, 450), rng.uniform(0.15, 0.4)
    x, second = rng.normal(size=n), rng.choice([0.03, 0.2])
    return pd.DataFrame({
        "x": x,
        "d": (rng.uniform(size=n) < 0.35 + 0.1 * np.tanh(x)) * 1,
        "sex": (rng.uniform(size=n) < rng.uniform(0.25, 0.5)) * 1,
        "site": rng.choice(["a", "b", "c"], n, p=[0.55, 0.38, 0.07]),
        "cause": rng.choice(3, n, p=[1 - first - second, first, second]),
        "falls": 2 * (rng.uniform(size=n) < rng.choice([0.04, 0.3])),
    })  # fmt: skip


def write_output(data, design, min_count):
    """Run a study file in the working folder."""
    data.to_csv("data.csv", index=False)
    report = f"min_count = {min_count}" if min_count else ""
    run_well(STUDY.format(design=DESIGNS[design], report=report))


def _among(*conditions):
    return CELLS.eval(" and ".join(conditions)).to_numpy() * 1.0


def _span(text):
    """Return the range of the numbers that round to the first in some text; None without one."""
    number = re.match(r"-?[\d,]*\d(?:\.(\d+))?", text.replace("\u2212", "-"))
    if number is None:
        return None
    value, half = float(number[0].replace(",", "")), 0.5001 / 10 ** len(number[1] or "")
    return value - half, value + half


def _sections(frame):
    """Yield each indented row of a table, with the outcome that heads it."""
    for label, row in frame.iterrows():
        if not label.startswith(" "):
            outcome = label.partition(":")[0]
        else:
            yield outcome, label.strip(), row


class Outsider:
    """Reads the tables. They know the kind of design, as the methods give it."""

    def __init__(self, design):
        self.design, self.bounds = design, []
        if design != "pairs":
            self._bound(_among("used == 0"), 0, 0)
        else:
            self._bound(_among("used == 1", "d == 1") - _among("used == 1", "d == 0"), 0, 0)
        self._read_flow()
        self._read_characteristics()
        self._read_outcomes()
        # Matched afresh, a subgroup's pairs are no part of the whole's.
        if design != "pairs":
            self._read_subgroups()

    def _bound(self, sums, low, high):
        self.bounds.append((sums, low, high))

    def _count(self, text, sums):
        if text.startswith("<"):
            self._bound(sums, 1, int(text[1:]) - 1)
        elif span := _span(text):
            self._bound(sums, *span)

    def _quotient(self, span, top, bottom):
        if span:
            self._bound(top - span[0] * bottom, 0, np.inf)
            self._bound(top - span[1] * bottom, -np.inf, 0)

    def _read_flow(self):
        flow = table("flow")
        for arm, condition in ARMS.items():
            self._count(flow[arm].iloc[0], _among(condition))
            self._count(flow[arm].iloc[-1], _among(condition, "used == 1"))
            if all(text.isdigit() or text.startswith("<") for text in flow[arm].iloc[1:-1]):
                spans = [
                    (1, 10) if text[0] == "<" else _span(text) for text in flow[arm].iloc[1:-1]
                ]
                self._bound(_among(condition, "used == 0"), *np.sum([(0, 0), *spans], axis=0))

    def _read_characteristics(self):
        first = table("characteristics").rename(str.strip)
        parts = {"sex, n (%)": "sex == 1", **{site: f"site == '{site}'" for site in "abc"}}
        for (stage, rows), (arm, condition) in itertools.product(
            {"Before": "used >= 0", "After": "used == 1"}.items(), ARMS.items()
        ):
            column, people = first[f"{stage}: {arm.lower()}"], _among(rows, condition)
            self._count(column["n"], people)
            for label, part in parts.items():
                count, _, share = column[label].partition(" (")
                self._count(count, _among(rows, condition, part))
                if stage == "Before" or self.design != "weights":
                    self._quotient(_span(share), 100 * _among(rows, condition, part), people)

    def _effect(self, outcome, span, rows):
        """An unweighted effect is linear in the events, once the arms' sizes are known."""
        sizes = [self.range_of(_among(*rows, arm)) for arm in ARMS.values()] if span else []
        if not sizes or any(low != high or not low for low, high in sizes):
            return
        treated, control = (
            _among(*rows, arm, EVENTS[outcome]) / size
            for arm, (size, _) in zip(ARMS.values(), sizes, strict=True)
        )
        if outcome == "First":
            self._quotient(span, treated, control)
        else:
            self._bound((100 if outcome == "Any" else 2) * (treated - control), *span)

    def _read_outcomes(self):
        for outcome, label, row in _sections(table("outcomes")):
            stage, arm = label.split(": ")
            rows = ["used >= 0" if stage == "Crude" else "used == 1"]
            people, cases = _among(*rows, ARMS[arm]), _among(*rows, ARMS[arm], EVENTS[outcome])
            self._count(row["People"], people)
            self._count(row["Events"], cases)
            if stage != "Weighted":
                scale = 2 if outcome == "Falls" else 100
                self._quotient(_span(row["Risk or mean"]), scale * cases, people)
                self._effect(outcome, _span(row["Effect (95% CI)"]), rows)

    def _read_subgroups(self):
        for outcome, label, row in _sections(table("subgroups")):
            rows = ["used == 1", "sex >= 0" if label == "All" else label.replace("=", "==")]
            for arm, condition in ARMS.items():
                cases, _, people = row[arm].rpartition("/")
                self._count(people, _among(*rows, condition))
                self._count(cases, _among(*rows, condition, EVENTS[outcome]))
        for line in (
            estimates().fillna({"subgroup": "sex >= 0"}).dropna(subset="estimate").itertuples()
        ):
            if self.design == "crude":
                value = line.estimate * (100 if line.label == "Any" else 1)
                span = value - abs(value) / 199, value + abs(value) / 199
                self._effect(line.label, span, [line.subgroup.replace(" = ", " == ")])

    def range_of(self, sums):
        """Return the least and the greatest value of a count that agree with all that was read."""
        matrix, low, high = zip(*self.bounds, strict=True)
        problem = {
            "constraints": LinearConstraint(np.array(matrix), low, high),
            "integrality": np.ones(len(CELLS)),
            "bounds": Bounds(0, 1000),
        }
        least, greatest = milp(sums, **problem), milp(-sums, **problem)
        assert least.success, "The tables contradict each other."
        return round(least.fun), round(-greatest.fun)


def small_counts(data, least):
    """Return the counts of 1 to `least` - 1 people that a reader would ask for, by their rows."""
    events = [*EVENTS.values(), "cause == 0", "cause == 2", "falls == 0"]
    parts = ["sex >= 0", "sex == 0", "sex == 1", *(f"site == '{site}'" for site in "abc"), *events]
    parts += [f"sex == {sex} and {event}" for sex in (0, 1) for event in events]
    stages = ["used == 1"] if data.used.all() else ["used >= 0", "used == 1", "used == 0"]
    groups = (" and ".join(rows) for rows in itertools.product(ARMS.values(), stages, parts))
    return {rows: count for rows in groups if 0 < (count := data.eval(rows).sum()) < least}


def pinned_down(data, design, least):
    """Return the small counts that the files in the working folder give away."""
    used = 1
    if design == "pairs":
        used = (calmatch.matchit("d ~ x", data, caliper=0.3).weights > 0) * 1
    outsider, pinned = Outsider(design), []
    for rows, count in small_counts(data.assign(used=used), least).items():
        low, high = outsider.range_of(_among(rows))
        assert low <= count <= high, f"The tables are wrong about {rows}."
        pinned += [rows] * (low == high)
    return pinned
