"""The results of nearest-neighbour matching, with R's fields and printed layout."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError, UnmatchedWarning, as_unavailable, warn
from calmatch._base.options import as_count, as_flag
from calmatch._base.wording import named, number
from calmatch._designs.neighbours import NeighbourMatcher
from calmatch._inputs.outcome import Outcome
from calmatch._pipeline.findings import Finding, Rerun
from calmatch._presentation import effect_words
from calmatch._presentation.descriptions import (
    Description,
    describe_design,
    describe_sample,
)
from calmatch._presentation.r_check.part import Check
from calmatch._presentation.save import Summary
from calmatch._presentation.tidy import TidyRow
from calmatch._rcompat.estimates import estimates
from calmatch._rcompat.layout import Lines, count_rows, r_format, rows_text, test_rows
from calmatch._rcompat.nearest_check import nearest_checks
from calmatch._rcompat.nearest_view import NearestView
from calmatch._results.r_fields import RFields
from calmatch._results.result import Result
from calmatch._results.sample import MatchedSample
from calmatch._variance.intervals import Interval

_PLAIN = ("SE", "T-stat", "p.val")


@dataclass(frozen=True, kw_only=True, eq=False)
class PairsFinding(Finding):
    """R's estimate on nearest neighbours."""

    view: NearestView
    fitted_score_error: float | None

    def at_width(self, width: float) -> Rerun:
        """Match again at another caliper, and estimate as R does."""
        study, matcher = self.sample.study, self.sample.recipe
        assert isinstance(matcher, NeighbourMatcher)
        matcher = matcher.with_width(study, width)
        search = matcher.search_again(study.cohort, study.score)
        rerun = estimates(
            study.cohort, self.outcome, search, replace(self.view.options, plan=matcher.plan)
        )
        interval = Interval(linear=rerun.est, std_error=rerun.std_error)
        return Rerun(interval, int(np.count_nonzero(search.usage.dropped)))


class MatchResult(Result[PairsFinding, MatchedSample], RFields):
    """The frozen result of `Match` with R's nearest-neighbour matching.

    It has every field of R's result, as ``m.index_treated`` and as ``m["index.treated"]``.
    ``est`` and ``se`` are R's numbers, and ``se`` is None where R's is NULL. Intervals and `tidy`
    use `std_error`, which is `se_corrected`, or R's ``se.standard`` for disjoint sets.
    """

    @property
    def _view(self) -> NearestView:
        return self._record.view

    def __r_checks__(self) -> list[Check]:
        return nearest_checks(self._record, self._view)

    def __r_view__(self) -> NearestView:
        return self._view

    def __repr__(self) -> str:
        if self._outcome is None:
            return f"<{type(self).__name__}: {self.n_pairs:,} {self.estimand} pairs, no outcome>"
        return super().__repr__()

    def _require_outcome(self) -> Outcome:
        if self._outcome is None:
            raise CalmatchError(
                "There is no outcome, so there is no estimate. Pass Y, or call "
                "matched_sample.estimate(y)."
            )
        return self._outcome

    @property
    def se_corrected(self) -> float | None:
        """The Abadie-Imbens standard error without R's mistakes; None for disjoint sets."""
        return None if self._outcome is None else self._view.estimates.errors.corrected

    @property
    def se_fitted_score(self) -> float | None:
        """Our estimator of the Abadie-Imbens (2016) error, which allows for a fitted score."""
        return self._record.fitted_score_error

    @property
    def weights(self) -> Floats:
        """R's weight of each pair. `unit_weights` has one for each row."""
        return self.pair_weights

    @property
    def influence(self) -> pd.Series:
        """Each row's signed share of the standard error: the squares sum to ``std_error**2``."""
        with as_unavailable():
            self._require_outcome()
        cohort, entered = self._study.cohort, self._view.entered
        values = np.zeros(cohort.size)
        values[slice(None) if entered is None else entered] = self._view.estimates.influence()
        return cohort.series(values, "influence", 0.0)

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        tuple of float
        """
        self._require_outcome()
        return super().conf_int(level)

    def _row(self, level: float) -> TidyRow:
        return {
            "treatment": self._study.cohort.treatment_name,
            "outcome": self._require_outcome().name,
            **super()._row(level),
            "n": self.orig_nobs,
            "n_unmatched": sum(self._study.matching.unmatched),
        }

    def _describe(self, level: float) -> Description:
        if self._outcome is None:
            return describe_sample(self._sample)
        cohort, outcome, estimated = self._study.cohort, self._outcome, self._view.estimates
        variance = "Abadie-Imbens (2006), on the matched units"
        if self.se_corrected is None:
            variance = "that of independent pairs, since no unit is in two sets"
        settings = [("Variance", variance)]
        if outcome.event_level is not None:
            settings.insert(0, ("Event", f"{outcome.name} = {outcome.event_level}"))
        if self.se_fitted_score is not None:
            settings.append(("SE allowing for the fit", number(self.se_fitted_score)))
        design = describe_design(self._sample, Citations(), settings)
        estimator = [
            *["Remaining differences were removed by regression adjustment."] * estimated.adjusted,
            "The standard error was that of Abadie and Imbens, on the matched people."
            if self.se_corrected is not None
            else "The standard error was that of independent pairs, since nobody was in two sets.",
        ]
        title = (
            f"Effect of {named(cohort.treatment_name)} on {named(outcome.name)}, by {design.title}"
        )
        return replace(
            design,
            title=title,
            findings=effect_words.findings(self._record, level),
            estimator=estimator,
        )

    def _drop_rows(self) -> Lines:
        rows = [
            ("Number of obs dropped by 'exact' or 'caliper'", r_format(self.ndrops_matches * 1.0))
        ]
        if self.exact is None:
            widths = " ".join(r_format(None if math.isnan(c) else c) for c in self.caliper)
            rows.insert(0, ("Caliper (SDs)" + "." * 40 + " ", widths))
        if round(self.ndrops) != self.ndrops_matches:
            weight = r_format(round(self.ndrops, 3))
            rows.append(("Weighted #obs dropped by 'exact' or 'caliper'", weight))
        return rows

    def _blocks(self, full: bool, digits: int) -> list[Lines]:
        error, labels = self.se, ("AI SE", *_PLAIN[1:])
        if error is None:
            error, labels = self.se_standard, _PLAIN
        test = test_rows(self.est, error, labels, digits)
        blocks = [[("Estimate...", r_format(self.est, digits)), *test]]
        if full:
            plain = test_rows(self.est_noadj, self.se_standard, _PLAIN, digits)
            blocks.append([("Est noAdj..", r_format(self.est_noadj, digits)), *plain])
        blocks.append(count_rows(self._view, weighted=True))
        if self._view.options.plan.bounded:
            blocks.append(self._drop_rows())
        return blocks

    def summary(self, full: bool = False, digits: int = 5) -> Summary:
        """Return what R's ``summary`` prints.

        Parameters
        ----------
        full : bool
            Add the estimate without bias adjustment.
        digits : int
            Significant digits.

        Returns
        -------
        str
        """
        if isinstance(full, float) and 0 < full < 1:
            raise CalmatchError(
                f"This summary has R's layout, which shows no interval, so it takes no level. "
                f"Call conf_int({full}) or tidy({full})."
            )
        if not self.wnobs > 0:
            warn(UnmatchedWarning, "No unit found a match, so there is nothing to summarise.")
            return Summary("")
        return rows_text(self._blocks(as_flag("full", full), as_count("digits", digits, 1)))


class MatchbyResult(MatchResult):
    """The frozen result of `Matchby`: R's fields, and the diagnostics of `MatchResult`."""

    def _blocks(self, full: bool, digits: int) -> list[Lines]:
        blocks = [
            test_rows(self.est, self.se_standard, _PLAIN, digits),
            count_rows(self._view, weighted=False),
        ]
        if self.se is not None:
            blocks.insert(
                0, test_rows(self.est, self.se, ("AI SE", "AI T-stat", "AI p.val"), digits)
            )
        blocks[0].insert(0, ("Estimate...", r_format(self.est, digits)))
        if self.ndrops > 0:
            blocks.append(
                [("Number of treated observations dropped.......", r_format(self.ndrops))]
            )
        return blocks
