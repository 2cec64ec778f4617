"""The user's words for variables and their levels."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from calmatch._base.by_arm import ByArm, for_each_arm
from calmatch._base.errors import CalmatchError, listing, suggestion
from calmatch._base.types import Foreign
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.kinds import VARIABLE_LABELS, level_name

# A variable's text, a dict of its levels' texts, or a pair of the two.
LabelsLike = (
    Mapping[str, str | Mapping[Foreign, str] | tuple[str, Mapping[Foreign, str]]] | bool | None
)


@dataclass(frozen=True)
class Labels:
    """Texts by a variable's name, and by its name and level."""

    variables: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def of(self, name: str) -> str:
        """Return a variable's text."""
        return self.variables.get(name, name)

    def of_level(self, name: str, level: object) -> str:
        """Return a level's text. One from a labelled file is known by its code too."""
        own, plain = self.levels.get(name, {}), level_name(level)
        return own.get(plain) or own.get(level_name(getattr(level, "code", level)), plain)

    def of_arms(self, cohort: Cohort) -> ByArm[str]:
        """Name the arms by the treatment's levels, if those have texts."""
        name, frame = cohort.treatment_name, cohort.frame()
        if name not in self.levels or name not in frame.columns:
            return ByArm("Control", "Treated")
        examples = cohort.positions()[[cohort.treated.argmin(), cohort.treated.argmax()]]
        return for_each_arm(lambda k: self.of_level(name, frame[name].iloc[examples[k]]))


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise CalmatchError(
            f"The label of {name!r} must be text, a dict from its levels to text, or a pair of the "
            f"two, not {value!r}."
        )
    return value


def read_labels(given: LabelsLike, cohort: Cohort, others: Collection[str] = ()) -> Labels:
    """Put the caller's labels over those of their file; False asks for none at all."""
    if given is False:
        return Labels()
    frame, levels = cohort.frame(), {}
    variables = dict(
        (cohort.frame() if cohort.data is None else cohort.data).attrs.get(VARIABLE_LABELS, {})
    )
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
        present = frame[name].dropna().unique()
        spelt = {
            level_name(own) for level in present for own in (level, getattr(level, "code", level))
        }
        if not spelt & set(levels[name]):
            raise CalmatchError(
                f"No level of {name!r} has a label: its values are {listing(sorted(spelt))}."
            )
    return Labels(variables, levels)
