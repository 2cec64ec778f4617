"""A study's people: its data with their new variables, and who is eligible for each design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import CalmatchError
from calmatch._frontdoors.study.mistakes import Mistakes
from calmatch._frontdoors.study.plan import Criterion, PlannedDesign
from calmatch._inputs.columns import label_codes, lookup, where
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.formula.terms import split_formula
from calmatch._inputs.history import History
from calmatch._pipeline.exclusions import Ineligible


@dataclass(frozen=True, kw_only=True)
class Population:
    """The eligible rows of each imputation, or of the only table."""

    frames: list[pd.DataFrame]
    # Those whom the latest criteria excluded, in order.
    ineligible: Sequence[Ineligible] = ()
    # Every row that any criterion excluded. A survey's design still needs them.
    left_out: pd.DataFrame | None = None
    history: History | None = None

    @property
    def first(self) -> pd.DataFrame:
        """The first imputation, or the only table."""
        return self.frames[0]


def with_variables(
    frames: list[pd.DataFrame], variables: Mapping[str, Node], mistakes: Mistakes
) -> list[pd.DataFrame]:
    """Add the new columns in their order, so that each can use the earlier ones."""
    for name, node in variables.items():
        with mistakes.at(f"In [variables], {name!r}"):
            if name in frames[0].columns:
                raise CalmatchError("It would overwrite a column of the data. Choose another name.")
            frames = [data.assign(**{name: Evaluator(data).one_column(node)}) for data in frames]
    return frames


def meets(data: pd.DataFrame, criterion: Criterion, id: str | None = None) -> Bools:
    """Tell which rows meet a criterion. With `id`, all of a person's rows must agree."""
    label, node = criterion
    try:
        met = Evaluator(data).one_column(node)
    except CalmatchError as error:
        raise CalmatchError(f"The criterion {label!r}: {error}") from None
    if not met.dropna().isin([True, False]).all():
        raise CalmatchError(f"The criterion {label!r} must be true or false, as age >= 18 is.")
    if (unknown := met.isna().to_numpy()).any():
        names = [name for name in node.names() if name in data and data[name].hasnans]
        raise CalmatchError(
            f"The criterion {label!r} is missing {where(unknown, data.index)}. Before it, add one "
            f"such as !is.na({Node('name', next(iter(names), 'x')).label()})."
        )
    people = None if id is None else label_codes(lookup(data, id))
    if people is not None and (changing := met.groupby(people).nunique().gt(1).sum()):
        raise CalmatchError(
            f"The criterion {label!r} changes over time for {changing:,} of the people. Use "
            "values at entry."
        )
    if not met.any():
        raise CalmatchError(
            f"None of the {len(data):,} rows meets the criterion {label!r}. Check it."
        )
    return met.to_numpy(dtype=bool)


def _narrowed(people: Population, criterion: Criterion, design: PlannedDesign) -> Population:
    data, id = people.first, design.options.get("id")
    met = meets(data, criterion, id)
    if any((meets(other, criterion, id) != met).any() for other in people.frames[1:]):
        raise CalmatchError(
            f"The imputations differ in who meets the criterion {criterion.label!r}. Use criteria "
            "on observed values."
        )
    counted = ~met if id is None else ~met & ~data[id].duplicated().to_numpy()
    treatment = Evaluator(data).one_column(split_formula(design.formula).left)
    return Population(
        frames=[frame[met] for frame in people.frames],
        ineligible=[*people.ineligible, Ineligible(criterion.label, treatment[counted])],
        left_out=data[~met]
        if people.left_out is None
        else pd.concat([people.left_out, data[~met]]),
    )


def eligible(
    people: Population, criteria: Sequence[Criterion], design: PlannedDesign, mistakes: Mistakes
) -> Population:
    """Apply criteria in their order, each to those who met the earlier ones."""
    people = replace(people, ineligible=())
    for criterion in criteria:
        with mistakes.at():
            people = _narrowed(people, criterion, design)
    return people


def with_history(people: Population, visits: pd.DataFrame, id: str, time: str) -> Population:
    """Add the visits, without those of the ineligible. Any other strangers are warned of later."""
    lookup(people.first, id)
    if people.left_out is not None:
        # Both tables are labelled together, so that 7 and "7" are one person.
        ids = [people.left_out[id].astype(object), lookup(visits, id).astype(object)]
        excluded, visitors = np.split(label_codes(pd.concat(ids)), [len(people.left_out)])
        visits = visits[~np.isin(visitors, excluded[excluded >= 0])]
    return replace(people, history=History(visits, id, time))
