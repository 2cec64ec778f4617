"""What the pipeline finds: an estimate, its sample, and the same estimate at other calipers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError, DataWarning, MissingOutcomeError, recording, warn
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.analysis import Analysis, analyse
from calmatch._pipeline.request import Question, Request
from calmatch._pipeline.sample import Sample
from calmatch._variance.intervals import Interval


@dataclass(frozen=True, kw_only=True, eq=False)
class Answer:
    """An estimate with its interval. `effect` is the measure's name, and `title` its words."""

    interval: Interval
    estimand: str
    effect: str
    title: str
    warnings: tuple[str, ...]


class Rerun(NamedTuple):
    """The estimate at another caliper, and how many rows then have no match."""

    interval: Interval
    unmatched: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Finding(Answer, ABC):
    """An answer from one sample. Only R's Match can lack the outcome."""

    sample: Sample
    outcome: Outcome | None

    @abstractmethod
    def at_width(self, width: float) -> Rerun:
        """Match again at another caliper."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Effect(Finding):
    """A marginal or conditional effect, with all that is behind it."""

    analysis: Analysis
    # What was asked, for the crude estimate on rows that this design set aside.
    question: Question | None = None

    @classmethod
    def of(cls, sample: Sample, analysis: Analysis, warnings: Iterable[str]) -> "Effect":
        """Record an analysis."""
        return cls(
            interval=analysis.interval,
            estimand=sample.study.matching.estimand,
            effect=analysis.measure.name,
            title=analysis.title,
            warnings=tuple(warnings),
            sample=sample,
            outcome=analysis.outcome,
            analysis=analysis,
        )

    def at_width(self, width: float) -> Rerun:
        """Match again at another caliper."""
        study = self.sample.recipe.at_width(self.sample.study, width)
        again = analyse(
            study, self.analysis.given, replace(self.analysis.request, check_model=False)
        )
        return Rerun(again.interval, sum(study.matching.unmatched))


def analysed(sample: Sample, outcome: Outcome, request: Request, earlier: list[str]) -> Effect:
    """Analyse an outcome that has been read."""
    with recording() as notes:
        analysis = analyse(sample.study, outcome.on(sample.study.source_cohort), request)
    return Effect.of(sample, analysis, [*sample.warnings, *earlier, *notes])


def sensitivity(finding: Finding, widths: Iterable[float] | None) -> pd.DataFrame:
    """Estimate again at other calipers; by default, at those that the design suggests."""
    study, chosen = finding.sample.study, finding.interval
    grid = finding.sample.recipe.calipers_around(study)
    rows: list[tuple[float, ...]] = [
        (grid.chosen, chosen.estimate, *chosen.limits(0.95), sum(study.matching.unmatched), True)
    ]
    lacking = []
    for width in sorted(set(grid.widths if widths is None else widths) - {grid.chosen}):
        try:
            with recording(quiet=True):
                interval, unmatched = finding.at_width(width)
            rows.append((width, interval.estimate, *interval.limits(0.95), unmatched, False))
        except CalmatchError as error:
            lacking += [width] * isinstance(error, MissingOutcomeError)
            rows.append((width, np.nan, np.nan, np.nan, np.nan, False))
    names = ["width", "estimate", "conf_low", "conf_high", "unmatched", "chosen"]
    table = pd.DataFrame(sorted(rows), columns=pd.Index(names))
    if lacking:
        table.attrs["note"] = (
            f"Calipers of {', '.join(f'{width:g}' for width in lacking)} are left out, since they "
            "would match rows whose outcome is missing."
        )
        warn(DataWarning, table.attrs["note"])
    return table
