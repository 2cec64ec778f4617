"""The warnings: each once with its remedy for the author, and as limits for the reader."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from calmatch._base.cautions import Caution, as_caution, concerning
from calmatch._base.errors import BiasWarning, plural
from calmatch._base.wording import joined, without_figures
from calmatch._pipeline.findings import Effect
from calmatch._presentation.documents import Block, Heading, Paragraph
from calmatch._presentation.manuscript.balance import CRITERION
from calmatch._presentation.manuscript.comparisons import companions_of
from calmatch._presentation.manuscript.contents import OutcomeReport, ReportContents
from calmatch._presentation.manuscript.limits import (
    KINDS,
    OTHER,
    added_limits,
    kind_of_warning,
    limit_of,
)
from calmatch._presentation.manuscript.report_options import ReportOptions

# A longer list of analyses is left to the author's checks.
_MOST_NAMED = 6
_UNBALANCED = f"A covariate kept a standardised difference of {CRITERION} or more between the arms."
# Code to paste in, such as I(age^2) or cap=0.99, whose numbers count nobody.
_CODE = re.compile(r"""('[^']*'|"[^"]*"|\w\((?:[^()]|\([^()]*\))*\)|\w=[\d.]+)""")


class Check(NamedTuple):
    """A warning, and the analyses that raised it. The name "" stands for the whole analysis."""

    caution: Caution
    analyses: list[str]
    has_other_figures: bool

    @property
    def limit(self) -> str:
        """What a reader should know of it, if anything."""
        return limit_of(self.caution)


def _names_of_analyses(entries: Sequence[OutcomeReport], options: ReportOptions) -> dict[str, str]:
    """Return the reader's name for each name that a warning can start with."""
    meanings: dict[str, set[str]] = {}
    for entry in entries:
        name, first = options.outcome_name(entry), entry.fits[0]
        asked = (
            first.question.arguments.outcome
            if isinstance(first, Effect) and first.question
            else None
        )
        for label in filter(
            None, (entry.outcome.name, entry.label, asked if isinstance(asked, str) else None)
        ):
            meanings.setdefault(label, set()).add(name)
            for line in entry.subgroups:
                by, level = options.labels.of(line.by), options.subgroup_name(line.by, line.level)
                in_level = meanings.setdefault(f"{label}, {line.by} = {line.level}", set())
                in_level.add(f"{name} ({level})")
                meanings.setdefault(f"{label}, by {line.by}", set()).add(f"{name} (by {by})")
                meanings[f"Subgroups of {line.by}"] = {f"the subgroups of {by}"}
    return {label: " or ".join(sorted(names)) for label, names in meanings.items()}


def _without_options(subject: str, names: Collection[str]) -> str:
    """Take out the options, which are code, that tell two requests for one outcome apart.

    Any subgroup follows them, as in "stroke (at=365), sex = F", and must stay.
    """
    starts = [label for label in names if subject.startswith(f"{label} (")]
    if subject in names or not starts:
        return subject
    label = max(starts, key=len)
    endings = [name.removeprefix(label) for name in names if name.startswith(f"{label}, ")]
    return label + max((end for end in endings if subject.endswith(f"){end}")), key=len, default="")


def _raised(entry: OutcomeReport, caution: Caution) -> bool:
    """Tell whether any estimate of an outcome gave a warning."""
    parts = [*entry.by_design("").values(), *(line.reported for line in entry.subgroups)]
    return any(
        as_caution(warning).message == caution.message
        for answer, fits in parts
        for result in (answer, *fits)
        if result is not None
        for warning in result.warnings
    )


def _of_companions(entry: OutcomeReport, options: ReportOptions) -> list[Caution]:
    """List the warnings behind the limits that only an estimate which the report adds has."""
    cautions = []
    other_scale, of_starting = companions_of(entry)
    for companion in filter(None, (other_scale, of_starting)):
        assert companion.answer is not None
        what = options.measure_and_unit(companion.answer, entry.outcome, options.time_unit(entry))[
            0
        ]
        what = "effect of starting" if companion is of_starting else what
        limits = added_limits(companion.answer, entry)
        cautions += [
            concerning(f"the {what} for {options.outcome_name(entry)}", warning)
            for warning in companion.answer.warnings
            if limit_of(as_caution(warning)) in limits
        ]
    return cautions


def _of_negative_controls(contents: ReportContents, options: ReportOptions) -> list[Caution]:
    """Warn of each negative control that shows an effect, at the report's level."""
    return [
        Caution(
            "The treatment appears to affect this negative control. Look for a confounder that "
            "the design lacks, and say what this means for the other outcomes.",
            BiasWarning,
            "A negative control outcome showed an effect, which points to bias that the other "
            "estimates may share.",
            [options.outcome_name(entry)],
        )
        for entry in contents.outcomes
        if entry.role == "negative control" and entry.answer.interval.p_value < 1 - options.level
    ]


def checks_of(contents: ReportContents, options: ReportOptions) -> list[Check]:
    """Gather the warnings that differ only in their figures, or in what raised them."""
    of_all = _names_of_analyses(contents.outcomes, options)

    def name_of(subject: str, caution: Caution) -> str:
        # Of the analyses that share a label, a warning concerns only those that raised it.
        raisers = [entry for entry in options.qualifiers if _raised(entry, caution)]
        others = [entry for entry in contents.outcomes if entry not in options.qualifiers]
        names = of_all | _names_of_analyses([*raisers, *others], options) if raisers else of_all
        return names.get(_without_options(subject, names), subject)

    alike: dict[tuple[type[Warning], str], list[Caution]] = {}
    added = [caution for entry in contents.outcomes for caution in _of_companions(entry, options)]
    added += _of_negative_controls(contents, options)
    for caution in map(as_caution, [*contents.warnings, *added]):
        alike.setdefault((caution.category, without_figures(caution.message)), []).append(caution)
    return [
        Check(
            cautions[0],
            list(dict.fromkeys(", ".join(name_of(s, c) for s in c.about) for c in cautions)),
            len({caution.message for caution in cautions}) > 1,
        )
        for cautions in alike.values()
    ]


def _message(check: Check, options: ReportOptions) -> str:
    text = options.labels.in_warning(check.caution.message)
    if not options.privacy:
        return text
    parts = _CODE.split(text)
    parts[::2] = map(without_figures, parts[::2])
    return "".join(parts)


def _scope(analyses: Sequence[str]) -> list[str]:
    return [name or "the main analysis" for name in analyses]


def _listed(names: Sequence[str]) -> str:
    """List some analyses, whose own names can hold a design, a comma and an outcome."""
    if len(names) > 1 and any("," in name for name in names):
        return f"{'; '.join(names[:-1])}; and {names[-1]}"
    return joined(names)


def shown_warnings(contents: ReportContents, options: ReportOptions) -> list[str]:
    """Return each warning once, in the author's words, and without any count that is hidden."""
    return [
        (f"{'; '.join(_scope(check.analyses))}: " if any(check.analyses) else "")
        + _message(check, options)
        for check in checks_of(contents, options)
    ]


def limit_paragraphs(
    checks: Sequence[Check], unbalanced: Sequence[str], where: str
) -> list[Paragraph]:
    """Say how many checks need attention, and how each of those that limit a result does."""
    limits: dict[str, dict[str, None]] = {}
    for check in (check for check in checks if check.limit):
        limits.setdefault(check.limit, {}).update(dict.fromkeys(check.analyses))
    limits |= {_UNBALANCED: dict.fromkeys(unbalanced)} if unbalanced else {}
    need, stand = ("need", "are") if len(checks) > 1 else ("needs", "is")
    count = (
        f"The automatic checks raised {plural(len(checks), 'warning')}, which {need} the authors' "
        f"attention and {stand} set out in {where}."
    )
    count = count if checks else "The analysis raised no warnings."
    count += " The results are limited as follows." if limits else ""
    paragraphs = [Paragraph(count, "note")]
    for limit, analyses in limits.items():
        names = _scope(list(analyses))
        if len(names) > _MOST_NAMED:
            names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} other analyses"]
        scope = f" This concerns {_listed(names)}." if any(analyses) else ""
        paragraphs.append(Paragraph(limit + scope, "limit"))
    return paragraphs


def check_blocks(checks: Sequence[Check], imputations: int, options: ReportOptions) -> list[Block]:
    """Lay out each warning under its kind, the gravest first, with the analyses that it touches."""
    blocks: list[Block] = []
    for kind in (*KINDS.values(), OTHER):
        of_kind = [check for check in checks if kind_of_warning(check.caution) is kind]
        blocks += [Heading(kind.heading, 2)] * bool(of_kind)
        for check in of_kind:
            notes = [f"Raised by {_listed(_scope(check.analyses))}."] * any(check.analyses)
            if check.has_other_figures and not options.privacy:
                others = (
                    "imputations" if imputations > 1 and len(check.analyses) == 1 else "analyses"
                )
                notes.append(f"The figures are the first's. Other {others} warn alike.")
            notes += [f"The reader is told: \u201c{check.limit}\u201d"] * bool(check.limit)
            blocks.append(Paragraph(_message(check, options), "warning"))
            blocks += [Paragraph(" ".join(notes), "note")] * bool(notes)
    return blocks
