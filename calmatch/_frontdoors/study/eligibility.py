"""A study file's data: its new variables, and who is eligible."""

import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.errors import CalmatchError
from calmatch._frontdoors.study.plan import Plan
from calmatch._inputs.columns import lookup, where
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.formula.terms import split_formula
from calmatch._pipeline.exclusions import Ineligible


def _with_variables(data: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    for name, node in plan.variables.items():
        if name in data.columns:
            raise CalmatchError(
                f"[variables] would overwrite the column {name!r}. Choose another name."
            )
        data = data.assign(**{name: Evaluator(data).one_column(node)})
    return data


def _meets(data: pd.DataFrame, label: str, node: Node, id: str | None) -> Bools:
    met = Evaluator(data).one_column(node)
    if not met.dropna().isin([True, False]).all():
        raise CalmatchError(f"The criterion {label!r} must be true or false, as age >= 18 is.")
    if (unknown := met.isna().to_numpy()).any():
        raise CalmatchError(
            f"The criterion {label!r} is missing {where(unknown, data.index)}. Before it, add one "
            f"such as !is.na({next(iter(node.names()), 'x')})."
        )
    if id is not None and (changing := met.groupby(lookup(data, id).array).nunique().gt(1).sum()):
        raise CalmatchError(
            f"The criterion {label!r} changes over time for {changing:,} of the people. Use "
            "values at entry."
        )
    return met.to_numpy(dtype=bool)


def eligible_rows(data: pd.DataFrame, plan: Plan) -> tuple[pd.DataFrame, list[Ineligible]]:
    """Apply the criteria in their order, each to those who met the earlier ones."""
    data, main, ineligible = _with_variables(data, plan), plan.designs[0], []
    left, id = split_formula(main.formula).left, main.options.get("id")
    for label, node in plan.eligibility.items():
        met = _meets(data, label, node, id)
        counted = ~met if id is None else ~met & ~data[id].duplicated().to_numpy()
        ineligible.append(Ineligible(label, Evaluator(data).one_column(left)[counted]))
        if not met.any():
            raise CalmatchError(
                f"None of the {len(data):,} rows meets the criterion {label!r}. Check it."
            )
        data = data[met]
    return data, ineligible
