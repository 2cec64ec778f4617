"""The pipeline of radius matching: split, score, match, check."""

import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base import citations
from calmatch._base.arrays import Bools, take
from calmatch._base.citations import Citations
from calmatch._base.errors import CalmatchError
from calmatch._base.generator import RGenerator, Seed, as_generator
from calmatch._base.options import as_flag
from calmatch._base.progress import stages
from calmatch._base.tallies import tally
from calmatch._base.types import ColumnLike
from calmatch._base.wording import number
from calmatch._designs.kinds import RADIUS
from calmatch._designs.overlap_checks import check_overlap, check_unmatched
from calmatch._designs.recipe import CaliperGrid, DesignWords, Recipe, score_sentence
from calmatch._designs.study import Study
from calmatch._inputs.as_frames import aligned_frames
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.columns import only_column, require_present
from calmatch._matching.matching import Matching
from calmatch._matching.radius import match_sorted_arms, match_within_radius
from calmatch._matching.rules import LogRate, Radius, Rescaled, Rule, check_rule
from calmatch._matching.windows import Windows
from calmatch._options.validation import check_options
from calmatch._score.as_r_fits import with_current_model
from calmatch._score.learned_score import learned_score
from calmatch._score.learners import Learners
from calmatch._score.score import Score
from calmatch._score.sources import Scored, obtain_score

_RULES = {"auto": "the log(n)/n rule", "adaptive": "widened for a unit with no neighbour"}
# A sensitivity analysis runs from an eighth to eight times the radius, or this if that is 0.
_FACTORS, _INSTEAD_OF_ZERO = 2.0 ** np.arange(-3, 3.1, 0.5), 0.01


def _marked_rows(cohort: Cohort, split: ColumnLike) -> Bools:
    rows = pd.Series(0, cohort.labels)
    column = only_column(aligned_frames(data=rows, split=split)["split"], "split")
    require_present(column, "Mark each row True or False.")
    if not column.isin([True, False]).all():
        raise CalmatchError(
            "split must be True, False or a mask that is True where rows fit the score."
        )
    return column.to_numpy(dtype=bool, copy=True)


def _random_half(cohort: Cohort, generator: RGenerator) -> Bools:
    """Return what ``rank(runif(n), ties.method = "first") <= n %/% 2`` gives in R."""
    if cohort.frequency is not None:
        raise CalmatchError(
            "split=True would halve rows, not the units that weights count. Repeat the rows, or "
            "pass a mask."
        )
    draws = generator.runif(cohort.size)
    half = len(draws) // 2
    cut = np.partition(draws, half)[half]
    mask = draws < cut
    mask[np.flatnonzero(draws == cut)[: half - np.count_nonzero(mask)]] = True
    return mask


@dataclass(frozen=True, kw_only=True)
class RadiusMatcher(Recipe):
    """The options of radius matching."""

    caliper: Rule
    estimand: str
    link: str = "logit"
    unmatched: str = "drop"
    common_support: bool = False
    learners: Learners | None = None
    # The caller's rows that fit the score, or the stream that picks half of them.
    split: Bools | RGenerator | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        check_rule(self.caliper)
        if isinstance(self.estimand, str) and self.estimand in ("ATO", "ATM"):
            raise CalmatchError(f'Only weight() gives the "{self.estimand}". Use that.')
        check_options({"estimand": self.estimand, "link": self.link, "unmatched": self.unmatched})

    def with_split(self, cohort: Cohort, split: ColumnLike, seed: Seed) -> "RadiusMatcher":
        """Settle the `split` and `seed` arguments, so that the matching can be repeated."""
        if self.learners is not None:
            if split is not False or self.link != "logit":
                raise CalmatchError("flexible= cross-fits its own score. Leave split and link out.")
            return replace(self, seed=as_generator(seed).whole_seed())
        if hasattr(split, "__len__") and not isinstance(split, str):
            recorded = None if seed is None else as_generator(seed).seed
            return replace(self, split=_marked_rows(cohort, split), seed=recorded)
        if not as_flag("split", split):
            return replace(self, seed=None if seed is None else as_generator(seed).seed)
        stream = as_generator(seed)
        before = copy.deepcopy(stream.generator)
        if stream.generator is seed:
            # The caller's own stream moves on, as it would in an R script.
            stream.generator.runif(cohort.size)
        return replace(self, split=before, seed=stream.seed)

    def _fitting_rows(self, cohort: Cohort) -> Bools | None:
        if isinstance(self.split, RGenerator):
            return _random_half(cohort, copy.deepcopy(self.split))
        return take(self.split, cohort.kept)

    def _check_score_options(self, cohort: Cohort) -> None:
        given, model = cohort.given_score is not None, cohort.model
        if self.split is not None and (given or model):
            raise CalmatchError(
                "split needs covariates to fit the score on, but X is already fitted."
            )
        if cohort.sampled and (model or self.unmatched == "zero"):
            raise CalmatchError(
                "A survey cannot be combined with a model that is already fitted, or with "
                'unmatched="zero". '
                "Pass it to radius_match with the formula."
            )
        if self.link != "logit" and (given or (model and model.link != self.link)):
            raise CalmatchError(f"link={self.link!r} cannot apply to a score that X already holds.")

    def _scored(self, cohort: Cohort) -> Scored:
        if self.learners is not None:
            return learned_score(cohort, self.estimand, self.learners, self.seed or 0)
        return obtain_score(
            with_current_model(cohort), self.link, self.estimand, self._fitting_rows(cohort)
        )

    def _match(self, cohort: Cohort, score: Score, rule: Rule) -> Matching:
        return match_within_radius(
            cohort,
            score,
            rule,
            self.estimand,
            common_support=self.common_support,
            keep_unmatched=self.unmatched == "zero",
        )

    def match(self, cohort: Cohort) -> Study:
        """Fit or accept the score, match, and warn about the matching."""
        self._check_score_options(cohort)
        with stages(("fitting the score", "matching")) as advance:
            cohort, score = self._scored(cohort)
            advance()
            matching = self._match(cohort, score, self.caliper)
        study = Study(kind=RADIUS, cohort=cohort, score=score, matching=matching, seed=self.seed)
        check_unmatched(study)
        check_overlap(study)
        return study

    def calipers_around(self, study: Study) -> CaliperGrid:
        """Return the radii of a sensitivity analysis."""
        width = _windows(study).width
        widths = (width.radius or _INSTEAD_OF_ZERO) * _FACTORS
        return CaliperGrid(width.radius, widths, f"Radius ({width.scale} scale)")

    def at_width(self, study: Study, width: float) -> Study:
        """Match on the same score at another radius."""
        chosen = _windows(study).width
        rule: Rule = Radius(width, "logit" if chosen.scale == "logit" else "probability")
        if chosen.widens:
            rule = Rescaled("adaptive", width / chosen.radius)
        assert study.score is not None
        arms, trimmed = _windows(study).arms, study.matching.trimmed
        matching = match_sorted_arms(
            study.cohort, study.score, arms, rule, self.estimand, trimmed, self.unmatched == "zero"
        )
        return replace(study, matching=matching, sibling=study)

    def describe(self, study: Study, cite: Citations) -> DesignWords:
        """Put the matching in words."""
        assert study.score is not None
        rule, width = self.caliper, _windows(study).width
        radius = f"{number(width.radius)} on the {width.scale} scale"
        named = f'"{rule}": {_RULES[rule]}' if isinstance(rule, str) else repr(rule)
        score, source = score_sentence(study, cite), cite(citations.CALIPER)
        settings = [("Score", study.score.description), ("Radius", f"{radius} ({named})")]
        if rule == "adaptive":
            beyond, farthest = _windows(study).beyond_radius()
            reach = radius
            if beyond:
                units = f"{tally(beyond, 'unit')}, the farthest at {farthest:,.1f} times the radius"
                settings.append(("Matched beyond it", units))
                reach += ", or to their nearest neighbours if none was that close"
                reach += f" ({tally(beyond, 'row')})"
            reach += (
                f". This adaptive form of caliper matching {source} is supported by simulation, "
                "not by proof"
            )
        elif rule == "auto" or isinstance(rule, LogRate):
            reach = f"{radius}, a caliper chosen as in Kormos and others {source}"
        else:
            reach = f"a fixed caliper of {radius} {source}"
        return DesignWords(
            settings=settings,
            sentences=[score, f"People were matched to everyone in the other arm within {reach}."],
        )


def _windows(study: Study) -> Windows:
    source = study.matching.source
    assert isinstance(source, Windows)
    return source
