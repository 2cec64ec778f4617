"""The user's words for variables and their levels."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import pandas as pd

from calmatch._base.by_arm import ByArm
from calmatch._base.errors import CalmatchError, DataWarning, listing, suggestion, warn
from calmatch._base.types import Foreign
from calmatch._designs.study import Study
from calmatch._inputs.binary import says_yes_or_no
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.column_types import VARIABLE_LABELS, Kind, kind_of, level_name
from calmatch._pipeline.rows.analysis_rows import kinds_of
from calmatch._pipeline.rows.verbs import RowKind
from calmatch._presentation.effect_words import capitalised
from calmatch._presentation.term_words import term_in_words

# A variable's text, a dict of its levels' texts, or a pair of the two.
LabelsLike = (
    Mapping[str, str | Mapping[Foreign, str] | tuple[str, Mapping[Foreign, str]]] | bool | None
)
PLAIN_ARMS = ByArm("Control", "Treated")


@dataclass(frozen=True)
class Labels:
    """Texts by a variable's name, and by its name and level."""

    variables: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # Whether the value labels of a file may name the arms.
    from_file: bool = False
    # The data's names, which are never read as expressions.
    columns: Collection[str] = ()

    def of(self, name: str) -> str:
        """Return a variable's text."""
        return self.variables.get(name, name)

    def of_level(self, name: str, level: object) -> str:
        """Return a level's text. One from a labelled file is known by its code too."""
        texts, plain = self.levels.get(name, {}), level_name(level)
        return texts.get(plain) or texts.get(level_name(getattr(level, "code", level)), plain)

    def of_arms(self, study: Study) -> ByArm[str]:
        """Name the arms by the treatment's levels, if those have texts."""
        cohort = study.cohort
        name, frame = cohort.treatment_name, cohort.frame()
        # Where treatment starts during follow-up, its column holds times, and no arms.
        if name not in frame.columns or RowKind.OWN_TIME_ZERO in kinds_of(study, None):
            return PLAIN_ARMS
        is_labelled = self.from_file and kind_of(frame[name]) is Kind.LABELLED
        if name not in self.levels and not is_labelled:
            return PLAIN_ARMS
        examples = cohort.positions()[[cohort.treated.argmin(), cohort.treated.argmax()]]
        texts = [self.of_level(name, frame[name].iloc[row]) for row in examples]
        return ByArm(
            *(
                f"{self.of(name)}: {text}" if says_yes_or_no(texts) and len(text) < 6 else text
                for text in texts
            )
        )

    def of_term(self, term: str) -> str:
        """Put a variable, or an expression of some, in words."""
        is_name = term in self.variables or term in self.columns
        return self.of(term) if is_name else term_in_words(term, self.of, self.of_level)

    def of_event(self, status: str) -> str:
        """Put a status in words. One such as "cause == 1" is named by its level's text, if any."""
        words = self.of_term(status)
        for name, texts in self.levels.items():
            for text in texts.values():
                is_telling = name not in self.variables and not says_yes_or_no([text, "no"])
                if is_telling and words == f"{name} = {text}":
                    return text
        return words

    def as_heading(self, term: str) -> str:
        """Put a term in words that start a row. A column without a label keeps its spelling."""
        words = self.of_term(term)
        first = words.partition(" ")[0]
        is_a_name = term not in self.variables and (words == term or first in self.columns)
        return words if is_a_name else capitalised(words)

    def of_balance_row(self, row: str) -> str:
        """Return the text of a covariate, a term or a factor's level."""
        name, has_level, level = row.partition(": ")
        if has_level and row not in self.variables:
            return f"{self.as_heading(name)}: {self.of_level(name, level)}"
        levels = self.levels.get(row, {})
        return self.as_heading(row) + f": {levels.get('1')}" * (set(levels) == {"0", "1"})

    def in_warning(self, text: str) -> str:
        """Put the texts for the names that a warning quotes or starts with."""
        for name, label in self.variables.items():
            text = text.replace(repr(name), f"'{label}'").replace(f", {name} = ", f", {label} = ")
            if text.startswith((f"{name}: ", f"{name}, ")):
                text = label + text.removeprefix(name)
        return text


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise CalmatchError(
            f"The label of {name!r} must be text, a dict from its levels to text, or a pair of the "
            f"two, not {value!r}."
        )
    return value


def _check_levels(column: pd.Series, labelled: set[str], *, is_treatment: bool) -> None:
    """Object to labels that seem made for other codes, such as 1 and 2 for a column of 0 and 1."""
    spellings = {
        level_name(level): {level_name(level), level_name(getattr(level, "code", level))}
        for level in column.dropna().unique()
    }
    spelt = {form for forms in spellings.values() for form in forms}
    if not spelt & labelled:
        raise CalmatchError(
            f"No level of {column.name!r} has a label: its values are {listing(sorted(spelt))}."
        )
    bare = sorted(level for level, forms in spellings.items() if not forms & labelled)
    if bare and (absent := sorted(labelled - spelt)):
        message = (
            f"The labels of {column.name!r} name {listing(absent)}, which the data lack, and not "
            f"{listing(bare)}, which they have. The others may then be on the wrong levels. Give "
            "each of its values a label."
        )
        if is_treatment:
            raise CalmatchError(message)
        warn(DataWarning, message)


def read_labels(given: LabelsLike, cohort: Cohort, others: Collection[str] = ()) -> Labels:
    """Put the caller's labels over those of their file; False asks for none at all."""
    columns = frozenset(map(str, cohort.frame().columns))
    if given is False:
        return Labels(columns=columns)
    frame, levels = cohort.frame(), {}
    variables = dict((frame if cohort.data is None else cohort.data).attrs.get(VARIABLE_LABELS, {}))
    if not isinstance(given, Mapping | bool | None):
        raise CalmatchError('labels must be a dict such as {"qsmk": "Quit smoking"}.')
    known = [*map(str, frame.columns), *cohort.variables(), cohort.treatment_name, *others]
    for name, value in given.items() if isinstance(given, Mapping) else ():
        if name not in known:
            raise CalmatchError(
                f"labels names {name!r}, which is no column.{suggestion(name, known)}"
            )
        for part in value if isinstance(value, tuple | list) else [value]:
            if isinstance(part, Mapping):
                levels[name] = {level_name(k): _text(name, text) for k, text in part.items()}
            else:
                variables[name] = _text(name, part)
    for name in (name for name in levels if name in frame.columns):
        _check_levels(frame[name], set(levels[name]), is_treatment=name == cohort.treatment_name)
    return Labels(variables, levels, from_file=True, columns=columns)
