"""A study file with its outcomes held back, so that its design can be settled blind."""

from collections.abc import Collection
from dataclasses import replace

from calmatch._base.errors import ArgumentWarning, CalmatchError, listing, warn
from calmatch._frontdoors.study.plan import Options, Plan
from calmatch._inputs.clusters import Survey
from calmatch._inputs.formula.syntax import Node, parse


def _names_in(text: object) -> set[str]:
    """Return what an option's value could name, as a column or as an expression."""
    if isinstance(text, Survey):
        text = [text.weights, text.psu, text.strata]
    if isinstance(text, list | dict):
        return {name for part in text for name in _names_in(part)}
    if not isinstance(text, str):
        return set()
    try:
        return {text, *parse(text).names()}
    except CalmatchError:
        return {text}


def _with_sources(names: set[str], plan: Plan) -> set[str]:
    for name, node in reversed(plan.variables.items()):
        if name in names:
            names = names | set(node.names())
    return names


def _outcome_columns(plan: Plan) -> set[str]:
    """Name what the outcomes are made of, and whatever is made of that, but for the covariates."""
    parts = ("outcome", "person_time", "deviation")
    names = {n for o in plan.outcomes for key in parts for n in _names_in(o.options.get(key))}
    names |= {name for model in plan.models for name in parse(model.formula).arguments[0].names()}
    covariates = {name for design in plan.designs for name in parse(design.formula).names()}
    names = _with_sources(names, plan) - _with_sources(covariates, plan)
    for name, node in plan.variables.items():
        if names.intersection(node.names()):
            names.add(name)
    return names


def _design_columns(plan: Plan, table_one: Options) -> set[str]:
    """Name whatever the designs, their criteria and Table 1 could read."""
    criteria = [*plan.eligibility, *(c for design in plan.designs for c in design.restriction)]
    texts = [*table_one.values()]
    for design in plan.designs:
        texts += [design.formula, *design.options.values(), *design.for_estimates.values()]
    names = _names_in(texts) | {name for _, node in criteria for name in node.names()}
    return _with_sources(names, plan)


def blinded(plan: Plan, columns: Collection[str]) -> Plan:
    """Leave out all that would show an outcome. The data's `columns` need not hold any yet."""
    held_back, table_one = _outcome_columns(plan), dict(plan.table_one)
    if shown := [name for name in table_one.get("variables", ()) if name in held_back]:
        warn(
            ArgumentWarning,
            f"Table 1 leaves out {listing(shown)}, which would show an outcome by arm.",
        )
    for key in table_one.keys() & {"variables", "median"}:
        table_one[key] = [name for name in table_one[key] if name not in held_back]
    absent = held_back - {*columns, *plan.variables}
    variables: dict[str, Node] = {}
    needed = _design_columns(plan, table_one)
    for name, node in plan.variables.items():
        lacking = set(node.names()) - {*columns, *variables}
        if lacking and name not in needed:
            absent |= {name, *lacking}
        else:
            variables[name] = node
    # A label may also name an outcome's expression, or a column of the history.
    absent |= {outcome.options["outcome"].strip() for outcome in plan.outcomes} - {
        *columns,
        *variables,
    }
    absent |= plan.labels.keys() - {*columns, *variables} if plan.history else set()
    return replace(
        plan,
        variables=variables,
        labels={name: text for name, text in plan.labels.items() if name not in absent},
        outcomes=[],
        models=[],
        history=None,
        table_one=table_one,
    )
