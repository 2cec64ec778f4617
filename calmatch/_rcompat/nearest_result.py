"""The results of nearest-neighbour matching, with R's fields and printed layout."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from calmatch import __version__
from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import UnmatchedWarning, plural, recording, warn
from calmatch._inference.abadie_imbens import Usage
from calmatch._inputs.options import as_count
from calmatch._matching.sets import MatchSets
from calmatch._rcompat.arguments import Options
from calmatch._rcompat.layout import count_rows, r_format, rows_text, test_rows
from calmatch._rcompat.pair_fields import PairFields
from calmatch._rcompat.study import Study
from calmatch._results import citations
from calmatch._results.effect import Effect
from calmatch._results.text import Description, Summary, number

_PLAIN = ("SE", "T-stat", "p.val")


class MatchResult(PairFields):
    """The frozen result of `Match` with R's nearest-neighbour matching.

    It has every field of R's result, as ``m.index_treated`` and as ``m["index.treated"]``.

    Attributes
    ----------
    est, se : float
        R's numbers. `se` is None where R's is NULL.
    se_corrected : float or None
        `se` without R's treatment of dropped units as zero effects.
    se_fitted_score : float or None
        The Abadie-Imbens (2016) standard error, which accounts for a fitted score.
    estimate, std_error : float
        `est`, and `se_corrected` or else `se_standard`. Intervals and `tidy` use these.
    seed : int or None
        Passing it as ``seed=`` repeats the matching.
    """

    _study: Study
    _options: Options
    _parts: list[MatchSets]
    _usage: Usage
    # The sample rows that CommonSupport kept, in which `_parts` and `_usage` count.
    _kept: Ints
    _again: Callable[[Options, Any], "MatchResult"]
    effect = "difference"

    @property
    def _linear(self) -> float:  # type: ignore[override]
        return self.est

    @property
    def std_error(self) -> float:  # type: ignore[override]
        """`se_corrected`, or `se_standard` where R gives no other."""
        return self.se_standard if self.se_corrected is None else self.se_corrected

    @property
    def weights(self) -> Floats:
        """R's weight of each pair. `unit_weights` has one for each row."""
        return self.pair_weights

    def _match_sets(self) -> list[MatchSets]:
        return [replace(p, focal=self._kept[p.focal], pool=self._kept[p.pool]) for p in self._parts]

    def _r_positions(self, rows: Ints) -> Ints:
        return (
            rows if len(self._kept) == len(self._sample.treated) else self._kept.searchsorted(rows)
        )

    def _treated_weight(self) -> float:
        return self._study.rows.select(self._kept).arm_weight(1)

    def _row_weights(self) -> Floats:
        weights, usage = np.zeros(len(self._sample.treated)), self._usage
        weights[self._kept] = usage.weights * usage.found + usage.used
        return weights

    def _row_scores(self) -> Floats | None:
        return self._study.rows.matrix[:, 0] if self._study.score else self._sample.given_score

    def _caliper_grid(self) -> tuple[float, Floats, str]:
        calipers = np.array([]) if self._options.caliper is None else self._options.caliper
        chosen = float(calipers.min(where=np.isfinite(calipers), initial=np.inf))
        middle = chosen if 0 < chosen < np.inf else 0.2
        return chosen, middle * 2.0 ** np.arange(-3, 4), "Caliper (standard deviations)"

    def _at_width(self, width: float) -> tuple[Effect, float]:
        chosen, old = self._caliper_grid()[0], self._options.caliper
        result = self
        if width != chosen:
            calipers = np.full(sum(self._study.widths), width)
            if old is not None and 0 < chosen < np.inf:
                calipers = old * (width / chosen)
            with recording(quiet=True):
                result = self._again(replace(self._options, caliper=calipers), self.seed or 0)
        return result, int(np.count_nonzero(result._usage.dropped))

    def _columns(self, level: float) -> dict[str, Any]:
        return {
            "treatment": self._sample.treatment_name,
            "outcome": self._sample.outcome_name,
            **super()._columns(level),
            "n": self.orig_nobs,
            "n_unmatched": int(np.count_nonzero(self._usage.dropped)),
        }

    def _matching_in_words(self) -> str:
        options, score = self._options, self._study.score
        target = f"a score from a {score.description}" if score else ", ".join(self._study.columns)
        distance = "Mahalanobis" if options.mahalanobis else "standardised Euclidean"
        details = [
            f"{plural(options.matches, 'nearest neighbour')} on {target}",
            f"by {distance if options.metric is None else 'weighted'} distance",
            "with replacement" if options.replace else "without replacement",
            "keeping ties" if options.ties else "breaking ties at random",
        ]
        if options.caliper is not None:
            details.append(f"within {', '.join(map(r_format, options.caliper))} SD")
        if options.exact is not None and options.exact.any():
            names = np.repeat(self._study.columns, self._study.widths)[options.exact]
            details.append(f"exactly on {', '.join(dict.fromkeys(names))}")
        strata = ", ".join(self._sample.stratum_variables)
        optional = {
            f"within strata of {strata}": strata,
            "on the common support": options.common_support,
            "with restrictions on single pairs": options.restrict is not None,
            "with regression adjustment": self._adjusted,
        }
        return ", ".join(details + [text for text, applies in optional.items() if applies])

    def _describe(self, level: float) -> Description:
        sample, usage, kept = self._sample, self._usage, self._kept
        dropped = usage.dropped
        estimand, matching = self._estimand_in_words(bool(dropped.any())), self._matching_in_words()
        variance = "Abadie-Imbens (2006), on the matched units"
        if self.se_corrected is None:
            variance = "naive, treating the pairs as independent"
        settings = [("Estimand", estimand), ("Matching", matching), ("Variance", variance)]
        if self.se_fitted_score is not None:
            settings.append(("SE allowing for the fit", number(self.se_fitted_score)))
        steps = {
            "Outside common support": np.setdiff1d(np.arange(len(sample.treated)), kept),
            "Without a match": kept[dropped],
            "Not used as a match": kept[~usage.sought & (usage.used == 0)],
            "Matched": kept[~dropped & (usage.found | (usage.used > 0))],
        }
        flow = [self._by_arm("Rows", None)]
        flow += [self._by_arm(step, rows) for step, rows in steps.items() if len(rows)]
        effect = f"{sample.treatment_name} on {sample.outcome_name}"
        methods = (
            f"We estimated the effect of {effect} ({estimand}) with calmatch {__version__}, which "
            f"reproduces R's Matching package [1]. Units were matched [2] to their {matching}. The "
            f"standard error is {variance}. A causal reading assumes no unmeasured confounding."
        )
        references = [citations.MATCHING_PACKAGE, citations.NEAREST_NEIGHBOURS]
        title = f"Effect of {effect}, by nearest-neighbour matching"
        return Description(title, self._findings(level), settings, flow, methods, references)

    def _blocks(self, full: bool, digits: int) -> list[list[tuple[str, str]]]:
        error, labels = self.se, ("AI SE", *_PLAIN[1:])
        if error is None:
            error, labels = self.se_standard, _PLAIN
        blocks = [
            [
                ("Estimate...", r_format(self.est, digits)),
                *test_rows(self.est, error, labels, digits),
            ]
        ]
        if full:
            plain = test_rows(self.est_noadj, self.se_standard, _PLAIN, digits)
            blocks.append([("Est noAdj..", r_format(self.est_noadj, digits)), *plain])
        blocks.append(count_rows(self, weighted=True))
        if self._options.bounded:
            drops = [
                (
                    "Number of obs dropped by 'exact' or 'caliper'",
                    r_format(self.ndrops_matches * 1.0),
                )
            ]
            if self.exact is None:
                widths = " ".join(r_format(None if math.isnan(c) else c) for c in self.caliper)
                drops.insert(0, ("Caliper (SDs)" + "." * 40 + " ", widths))
            if round(self.ndrops) != self.ndrops_matches:
                drops.append(
                    (
                        "Weighted #obs dropped by 'exact' or 'caliper'",
                        r_format(round(self.ndrops, 3)),
                    )
                )
            blocks.append(drops)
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
        if not self._usage.total > 0:
            warn(UnmatchedWarning, "No unit found a match, so there is nothing to summarise.")
            return Summary("")
        return rows_text(self._blocks(full, as_count("digits", digits, 1)))


class MatchbyResult(MatchResult):
    """The frozen result of `Matchby`: R's fields, and the diagnostics of `MatchResult`."""

    _R_CLASS = "Matchby"
    _FIELDS = (
        "est", "se", "se.standard", "index.treated", "index.control", "weights", "orig.nobs",
        "orig.wnobs", "nobs", "wnobs", "orig.treated.nobs", "ndrops", "estimand", "version",
    )  # fmt: skip

    def _pair_rows(self, limit: float | None = None) -> tuple[Ints, Ints, Floats]:
        focal, matched, weights = super()._pair_rows(limit)
        assert self._sample.strata is not None
        order = np.argsort(self._sample.strata[focal], kind="stable")
        return focal[order], matched[order], weights[order]

    def _blocks(self, full: bool, digits: int) -> list[list[tuple[str, str]]]:
        blocks = [
            test_rows(self.est, self.se_standard, _PLAIN, digits),
            count_rows(self, weighted=False),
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
