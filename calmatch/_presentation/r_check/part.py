"""One analysis of one data set, as the columns, code and numbers that its check needs."""

import re
import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd

from calmatch._base.arrays import Ints
from calmatch._presentation.r_check import r_text

Column = np.ndarray | pd.Categorical
# The script's own columns. A column of the data with such a name gets another.
_OUR_COLUMNS = {
    "part", "row", "line", "treated", "score", "logit", "weights", "row_weights", "fits_score",
    "sampling_weights", "discarded", "exact", "subclass", "pair", "outcome", "person_time", "entry",
    "exit", "status", "stratum", "offset", "cluster", "cluster_2", "survey_stratum", "target",
    "psus_in_stratum", "use_as_match", "predicted_0", "predicted_1", "fgstart", "fgstop", "fgwt",
    "fgstatus", "X", "in_arm", "started", "starts", "from", "to", "time_zero", "followed_from",
    "followed_to",
}  # fmt: skip


class Code:
    """Lines of R, the numbers of calmatch's that they compare with, and what they take on trust."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.figures: dict[str, str] = {}
        self.unchecked: list[str] = []
        self.packages: set[str] = set()
        # Whether R's `std_error` rests on one of calmatch's, which R did not compute.
        self.borrows_error = False

    def write(self, code: str, **values: str) -> None:
        """Add code, in which <name> stands for a value that is code already."""
        template = textwrap.dedent(code).strip("\n").rstrip()
        self.lines += re.sub(r"<(\w+)>", lambda name: values[name[1]], template).split("\n")

    def section(self, text: str) -> None:
        """Begin a step of the analysis."""
        self.lines += ["", *r_text.comment(text).split("\n")]

    def figure(self, name: str, value: float | Iterable[float]) -> None:
        """Make one of calmatch's numbers known to the code, as calmatch$name."""
        self.figures[name] = r_text.vector(map(r_text.number, np.ravel(np.array(value, float))))

    def take(self, what: str) -> None:
        """Note something that R takes from calmatch, and does not check."""
        self.unchecked.append(what)


class Part(Code):
    """In R, `people` are the rows of the design, and `rows` those of the analysis.

    The code ends with `estimate` and `std_error`, on the log scale for a ratio.
    """

    def __init__(self) -> None:
        super().__init__()
        self.people: dict[str, Column] = {}
        self.rows: dict[str, Column] = {}
        # Each row's place among the people.
        self.places: Ints = np.empty(0, dtype=np.intp)
        # The data's own name for a column, where R could not use it.
        self.renamed: dict[str, str] = {}
        # Checks on other rows, which come first.
        self.earlier: list[Check] = []

    def add(self, label: str, values: Column, *, of_people: bool) -> str:
        """Add a column of the user's, unless it is there already, and return its name in R."""
        columns = self.people if of_people else self.rows
        for name in [label, *(name for name, old in self.renamed.items() if old == label)]:
            known = columns.get(name)
            if known is None and name in self.people and not of_people:
                known = self.people[name][self.places]
            if known is not None and _are_equal(known, values):
                return name
        name = r_text.plain_name(label, {*_OUR_COLUMNS, *self.people, *self.rows})
        columns[name] = values
        if name != label:
            self.renamed[name] = label
        return name

    @property
    def repeats_people(self) -> bool:
        """Whether someone has several rows in the analysis."""
        return len(np.unique(self.places)) < len(self.places)

    def table(self) -> pd.DataFrame:
        """Return a line for each row of the analysis, and one for each person who has none."""
        count = len(next(iter(self.people.values())))
        unused = np.setdiff1d(np.arange(count), self.places)
        person = np.r_[self.places, unused]
        table = pd.DataFrame({name: values[person] for name, values in self.people.items()})
        table.insert(0, "row", person + 1)
        of_rows = pd.DataFrame(self.rows)
        of_rows = of_rows.astype(dict.fromkeys(of_rows.select_dtypes(bool), "boolean"))
        return table.join(of_rows).sort_values("row", kind="stable")


def _are_equal(first: Column, second: Column) -> bool:
    if isinstance(first, pd.Categorical) and isinstance(second, pd.Categorical):
        levels = [list(factor.remove_unused_categories().categories) for factor in (first, second)]
        return levels[0] == levels[1] and np.array_equal(first, second)
    if isinstance(first, pd.Categorical) or isinstance(second, pd.Categorical):
        return False
    return (first.dtype == bool) == (second.dtype == bool) and np.array_equal(first, second)


class Check(Code):
    """One result. With several parts, one for each imputation, its own code pools them."""

    def __init__(self, title: str, parts: list[Part]) -> None:
        super().__init__()
        self.title, self.parts = title, parts
        self.borrows_error = any(part.borrows_error for part in parts)
        # What R keeps of each imputation, in the list `each`.
        self.kept = "list(estimate = estimate, std_error = std_error)"
