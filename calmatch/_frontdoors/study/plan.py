"""What a study file asks for."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from calmatch._base.types import Foreign
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.formula.syntax import Node

Options = dict[str, Foreign]


class Criterion(NamedTuple):
    """A condition in the author's words, and as an expression."""

    label: str
    condition: Node


class DataFile(NamedTuple):
    """A table, and how to read it."""

    path: Path
    settings: Settings


class PlannedHistory(NamedTuple):
    """The file of visits, and its columns of people and times."""

    file: DataFile
    columns: dict[str, str]
    # Whether it says which values mean missing, if only that none do.
    has_own_codes: bool


@dataclass(frozen=True, kw_only=True)
class PlannedDesign:
    """A design, with the options of its function."""

    name: str
    method: str
    formula: str
    options: Options
    # Further eligibility, for this design alone.
    restriction: tuple[Criterion, ...]
    # What the design's function does not take, and so goes with each of its estimates.
    for_estimates: Options

    @property
    def place(self) -> str:
        """Where to look for it in the file."""
        return f"Design {self.name!r}"


@dataclass(frozen=True, kw_only=True)
class PlannedOutcome:
    """An outcome, with the options of estimate(), and how the report is to show it."""

    number: int
    options: Options
    label: str | None = None
    role: Literal["primary", "secondary", "negative control"] | None = None
    curve: Literal["survival", "incidence"] | None = None
    time_unit: str | None = None
    # A subset of each design's rows, with nothing matched again.
    restriction: tuple[Criterion, ...] = ()
    subgroups: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """Its label, or else its expression."""
        return self.label or self.options["outcome"]

    @property
    def place(self) -> str:
        """Where to look for it in the file."""
        return f"Outcome {self.number} ({self.name})"


@dataclass(frozen=True, kw_only=True)
class PlannedModel:
    """An adjusted model, with the options of regress() and of any standardise()."""

    number: int
    formula: str
    options: Options
    design: str
    standardise: Options | None = None
    label: str | None = None
    time_unit: str | None = None

    @property
    def place(self) -> str:
        """Where to look for it in the file."""
        return f"Model {self.number} ({self.label or self.formula})"


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A study file's content, without its faulty parts. The first design is the main one."""

    path: Path
    title: str | None
    seed: int
    output: Path
    data: DataFile | None
    imputations: str | bool | None
    history: PlannedHistory | None
    variables: dict[str, Node]
    eligibility: tuple[Criterion, ...]
    labels: Options
    designs: list[PlannedDesign]
    outcomes: list[PlannedOutcome]
    models: list[PlannedModel]
    table_one: Options
    report: Options
    # The labels of the columns that only the history has.
    history_labels: dict[str, str] = field(default_factory=dict)

    def inputs(self) -> list[Path]:
        """List the study file, and then every file that it names."""
        files = [self.data, self.history and self.history.file]
        of_designs = [value for design in self.designs for value in design.options.values()]
        paths = [self.path, *(file.path for file in files if file), *of_designs]
        return list(dict.fromkeys(path for path in paths if isinstance(path, Path)))
