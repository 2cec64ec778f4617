"""The study file's designs, outcomes and models. Their keys are the arguments of Python's calls."""

from collections.abc import Callable, Mapping
from pathlib import Path

from calmatch._base.errors import ArgumentWarning, CalmatchError, check_choice, warn
from calmatch._base.options import as_amount
from calmatch._base.types import Foreign
from calmatch._frontdoors.designs_by_name import DOORS, options_of
from calmatch._frontdoors.flag_values import caliper_rule
from calmatch._frontdoors.signatures import check_argument, keywords_of
from calmatch._frontdoors.study.mistakes import Mistakes, advice_to_quote
from calmatch._frontdoors.study.plan import (
    Criterion,
    Options,
    PlannedDesign,
    PlannedModel,
    PlannedOutcome,
)
from calmatch._frontdoors.study.sampling import SAMPLING, sampling_of, shared_sampling
from calmatch._inputs.clusters import Survey
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import split_formula
from calmatch._inputs.model_formula import model_formula
from calmatch._inputs.surv import surv_call
from calmatch._options.declared import OPTIONS
from calmatch._options.validation import check_options
from calmatch._pipeline.models.families import family_for
from calmatch._pipeline.models.request import ModelRequest
from calmatch._pipeline.request import Question
from calmatch._results.regression import RegressionResult
from calmatch._results.sample import MatchedSample

# These say how to read the treatment, and so pass to the designs that have the same one.
_OF_THE_TREATMENT = ("treated", "follow_up", "id")
# Tables cannot be written into a study file. [history] names its file once.
_NO_KEYS = ("data", "history")
_NO_SUBGROUPS = (
    "Each subgroup is matched afresh, and a restricted outcome never is. Write subgroups = [] for "
    "it, or move the restriction to [eligibility]."
)
_WORDS = {
    "role": ("primary", "secondary", "negative control"),
    "curve": ("survival", "incidence"),
}


def expressions(table: Options, place: str, mistakes: Mistakes) -> dict[str, Node]:
    """Parse a table of named R expressions."""
    nodes = {}
    for name, text in table.items():
        with mistakes.at(f"In {place}, {name!r}"):
            if isinstance(text, dict):
                raise CalmatchError(advice_to_quote(name, text))
            if not isinstance(text, str):
                raise CalmatchError(f"It must be text, not {text!r}. Put it in quotes.")
            nodes[name] = parse(text)
    return nodes


def criteria(given: Foreign, place: str, mistakes: Mistakes) -> tuple[Criterion, ...]:
    """Read a table of named conditions, or one condition, which is then its own name."""
    table = given if isinstance(given, dict) else {str(given): given}
    return tuple(Criterion(*entry) for entry in expressions(table, place, mistakes).items())


def valid_arguments(
    function: Callable[..., Foreign], options: Options, place: str, mistakes: Mistakes
) -> Options:
    """Check each value against the function's signature, and return those that fit."""
    valid = {}
    for name, value in options.items():
        with mistakes.at(place):
            check_argument(function, name, value)
            valid[name] = value
    return valid


def _keys_of(function: Callable[..., Foreign], *apart: str) -> dict[str, type]:
    return dict.fromkeys(keywords_of(function, (*_NO_KEYS, *apart)), object)


def keys_by_heading() -> dict[str, list[str]]:
    """List the arguments that the entries take. Those of a design depend on its method."""
    methods: dict[str, list[str]] = {}
    for method in DOORS:
        for name in options_of(method):
            methods.setdefault(name, []).append(method)
    headings = {
        "[[outcomes]]": [*_keys_of(MatchedSample.estimate, "survey"), *_WORDS, "restriction"],
        "[[models]]": [*_keys_of(MatchedSample.regress, "id"), "design", "standardise"],
    }
    for name, takers in methods.items():
        condition = f" with the method {'/'.join(takers)}" * (len(takers) < len(DOORS))
        headings.setdefault(f"[[designs]]{condition}", []).append(name)
    return headings


def with_survey(options: Options, place: str, mistakes: Mistakes) -> Options:
    """Turn the table of a survey into a Survey."""
    if options.get("survey", False) is False:
        return options
    keys = dict.fromkeys(keywords_of(Survey), str)
    columns = mistakes.valid_keys(options["survey"], f"the survey of {place}", keys, ["weights"])
    return options | {"survey": Survey(**columns) if "weights" in columns else False}


def _design_table(table: Foreign, number: int, mistakes: Mistakes) -> Options:
    place, method = f"design {number}", "radius"
    names = {name for method in DOORS for name in options_of(method)}
    with mistakes.at(place):
        asked = table.get("method", method) if isinstance(table, dict) else method
        names, method = set(options_of(asked)), asked
    known = dict.fromkeys([*sorted(names), *SAMPLING, "restriction"], object)
    known |= {"name": str, "method": str, "formula": str}
    keys = mistakes.valid_keys(table, place, known, ["formula"] * (number == 1))
    return {"name": keys.get("method", method), "method": method} | with_survey(
        keys, place, mistakes
    )


def _caliper(given: Foreign) -> Foreign:
    for name, width in given.items() if isinstance(given, dict) else ():
        if isinstance(width, dict):
            raise CalmatchError(advice_to_quote(name, width))
    return caliper_rule(given, "caliper =") if isinstance(given, str) else given


def _inherited(table: Options, main: PlannedDesign, formula: str) -> Options:
    """Return what the main design says about reading the data."""
    is_alike = split_formula(formula).left == split_formula(main.formula).left
    names = {"missing", *(_OF_THE_TREATMENT if is_alike else ())} & {*options_of(table["method"])}
    return {name: value for name, value in main.options.items() if name in names}


def _warn_of_a_plainer_score(table: Options, main: PlannedDesign) -> None:
    """Codes and a penalty are part of the score's model, but do not come with its formula."""
    takes = options_of(table["method"])
    for key in ("codes", "penalty"):
        if key in main.options and key in takes and table.keys().isdisjoint((key, "formula")):
            warn(
                ArgumentWarning,
                f"Design {table['name']!r} takes over the main design's formula, but not its "
                f"{key}, and so has another score. For the same score, write {key} in it too. If "
                "you mean it to differ, write out its formula.",
            )


def _design(
    table: Options, shared: Options, main: PlannedDesign | None, folder: Path, mistakes: Mistakes
) -> PlannedDesign:
    method, place = table["method"], f"Design {table['name']!r}"
    formula = table.get("formula") or (main.formula if main else "")
    if "." in split_formula(formula).right.names():
        raise CalmatchError(
            "Its formula has '.', which would take in the outcomes. Name its terms."
        )
    if main is not None:
        _warn_of_a_plainer_score(table, main)
    takes = options_of(method)
    options = {key: value for key, value in table.items() if key in takes and key not in SAMPLING}
    options = valid_arguments(DOORS[method], options, place, mistakes)
    if "caliper" in options:
        with mistakes.at(place):
            options["caliper"] = _caliper(options.pop("caliper"))
    for key, value in options.items():
        if key in OPTIONS and OPTIONS[key].takes == "file" and isinstance(value, str):
            options[key] = folder / Path(value).expanduser()
    sampling = sampling_of(table, shared)
    if "s_weights" in sampling and "s_weights" not in takes and "survey" in takes:
        sampling["survey"] = Survey(sampling.pop("s_weights"))
    for key in sorted(sampling.keys() - {*takes, "cluster"}):
        mistakes.add(
            f"{place}: The study has {key}, which the method {method!r} cannot take. Choose "
            f"another method, or write {key} = false to ignore it in this design."
        )
    return PlannedDesign(
        name=table["name"],
        method=method,
        formula=formula,
        options=(_inherited(table, main, formula) if main else {})
        | options
        | {key: value for key, value in sampling.items() if key in takes},
        restriction=criteria(table.get("restriction", {}), place, mistakes),
        for_estimates={key: sampling[key] for key in sampling.keys() & {"cluster"} - {*takes}},
    )


def read_designs(
    given: list[Foreign], of_data: Options, folder: Path, mistakes: Mistakes
) -> list[PlannedDesign]:
    """Read the designs. A later one has the first's formula, unless it names its own."""
    tables = [_design_table(table, number, mistakes) for number, table in enumerate(given, 1)]
    names, shared = [table["name"] for table in tables], shared_sampling(tables, of_data)
    for name in (name for name in names if names.count(name) > 1):
        mistakes.add(f"Two designs are named {name!r}. Give each a name of its own.")
    designs: list[PlannedDesign] = []
    for table in tables:
        if table["method"] in DOORS and ("formula" in table or designs):
            with mistakes.at(f"Design {table['name']!r}"):
                designs.append(_design(table, shared, next(iter(designs), None), folder, mistakes))
    return designs


def column_names(given: list[Foreign], place: str, mistakes: Mistakes) -> tuple[str, ...]:
    """Read a list of columns."""
    for value in (value for value in given if not isinstance(value, str)):
        mistakes.add(f"{place} must list columns by their names, and {value!r} is none.")
    return tuple(value for value in given if isinstance(value, str))


def _valid_options(options: Mapping[str, Foreign], place: str, mistakes: Mistakes) -> Options:
    valid = {}
    for name, value in options.items():
        with mistakes.at(place):
            check_options({name: value})
            if name == "at":
                as_amount(name, value)
            valid[name] = value
    return valid


def read_outcome(
    table: Foreign, number: int, subgroups: tuple[str, ...], mistakes: Mistakes
) -> PlannedOutcome | None:
    """Read an outcome; None if it is too faulty to check any further."""
    place = f"outcome {number}"
    of_report = dict.fromkeys(("label", "time_unit", *_WORDS), str)
    known = _keys_of(MatchedSample.estimate, "survey") | of_report
    known |= {"outcome": str, "restriction": object, "subgroups": list}
    keys = mistakes.valid_keys(table, place, known, ["outcome"])
    shown = {name: keys.pop(name) for name in of_report if name in keys}
    for name in (name for name in _WORDS if name in shown):
        with mistakes.at(place):
            check_choice(name, shown[name], _WORDS[name])
    restriction = criteria(keys.pop("restriction", {}), place, mistakes)
    if "subgroups" in keys:
        subgroups = column_names(keys.pop("subgroups"), f"The subgroups of {place}", mistakes)
        if subgroups and restriction:
            mistakes.add(f"{place} has subgroups and a restriction. {_NO_SUBGROUPS}")
    elif subgroups and restriction:
        subgroups = ()
        warn(
            ArgumentWarning,
            f"Outcome {number} has a restriction, and so no subgroups. {_NO_SUBGROUPS}",
        )
    options = _valid_options(keys, place, mistakes)
    if "outcome" not in options:
        return None
    with mistakes.at(place):
        surv_call(options["outcome"])
        Question.of(options, None, "raise")
        return PlannedOutcome(
            number=number, options=options, restriction=restriction, subgroups=subgroups, **shown
        )
    return None


def _standardise(given: Foreign, place: str, mistakes: Mistakes) -> Options | None:
    if isinstance(given, bool):
        return {} if given else None
    place, function = f"standardise in {place}", RegressionResult.standardise
    options = mistakes.valid_keys(given, place, _keys_of(function))
    return valid_arguments(function, _valid_options(options, place, mistakes), place, mistakes)


def read_model(
    table: Foreign, number: int, designs: list[str], mistakes: Mistakes
) -> PlannedModel | None:
    """Read an adjusted model; None if it is too faulty to check any further."""
    place, of_report = f"model {number}", dict.fromkeys(("label", "time_unit"), str)
    known = _keys_of(MatchedSample.regress, "id") | of_report
    known |= {"formula": str, "design": str, "standardise": object}
    keys = with_survey(mistakes.valid_keys(table, place, known, ["formula"]), place, mistakes)
    shown = {name: keys.pop(name) for name in of_report if name in keys}
    standardise = _standardise(keys.pop("standardise", False), place, mistakes)
    design, formula = keys.pop("design", next(iter(designs), "")), keys.pop("formula", None)
    if designs:
        with mistakes.at(place):
            check_choice("design", design, designs)
    if keys.get("survey") is False:
        del keys["survey"]
        if table["survey"] is False:
            mistakes.add(f"{place} keeps its design's survey. Name a design without one.")
    options = valid_arguments(MatchedSample.regress, keys, place, mistakes)
    if formula is None:
        return None
    with mistakes.at(place):
        if "." in parse(formula).names():
            raise CalmatchError("Its formula has '.', which takes in every column. Name its terms.")
        family_for(options.get("family"), model_formula(formula, ()).is_timed)
        ModelRequest.of(options | {"formula": formula})
        return PlannedModel(
            number=number,
            formula=formula,
            options=options,
            design=design,
            standardise=standardise,
            **shown,
        )
    return None
