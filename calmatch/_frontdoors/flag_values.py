"""From the text of flags to the arguments of Python calls. No flag is ignored in silence."""

from collections.abc import Callable, Collection
from contextlib import suppress

import pandas as pd

from calmatch._base.errors import ArgumentWarning, CalmatchError, recording, warn
from calmatch._base.types import Foreign
from calmatch._frontdoors.signatures import keywords_of
from calmatch._inputs.clusters import Survey
from calmatch._inputs.columns import lookup
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import split_formula
from calmatch._inputs.outcome_columns import adjustment_terms, expression_in
from calmatch._inputs.surv import stored_surv, surv_call
from calmatch._matching.pairs.mahalanobis import METRICS
from calmatch._matching.rules import LogRate, Radius
from calmatch._options.declared import OPTIONS, flag_names
from calmatch._results.sample import MatchedSample
from calmatch._variance.kernel import KernelVariance

# The flags that the user typed, by the names of their parameters.
Flags = dict[str, Foreign]

# Clusters go with the effect, and learners with the design only under a radius.
_SHARED = (
    *(name for name in flag_names("design") if name not in ("cluster", "imputations")),
    *flag_names("lasso"),
)
# The flags of weights, by their names in weight().
_WEIGHTS = {"score_strata": "strata", "trim_score": "trim"} | {
    name: name for name in ("stabilise", "cap", "given", "trim_quantiles", "asymmetric", "refit")
}
_TABLE_ONE = {"table_variable": "variables", "exact_test": "exact"}
_TERMS = ("adjust_for", "censoring_terms", "adherence_terms")
_HISTORY = ("history", "history_id", "history_time")
_RADIUS = (*(name for name in flag_names("radius") if name != "flexible"), "split_column")
_PAIRS = ("distance", *flag_names("pairs"))
_EFFECT = (*flag_names("effect"), "cluster")
_SURVEY = ("survey", "psu", "strata")
_ONE_COLUMN = (
    *(name for name, option in OPTIONS.items() if option.takes == "column"),
    "split_column",
    "discard_column",
    "id",
    "distance",
    "given",
    "history_id",
)
_COLUMNS = (
    *(name for name, option in OPTIONS.items() if option.takes == "columns"),
    "by",
    "median",
    *_TABLE_ONE,
    "clusters",
    "follow_up",
)


def _some(flags: Flags, names: tuple[str, ...]) -> Flags:
    return {name: flags[name] for name in names if name in flags}


def _refuse(flags: Flags, names: tuple[str, ...], needs: str) -> None:
    for name in _some(flags, names):
        raise CalmatchError(f"--{name.replace('_', '-')} needs {needs}.")


def makes_pairs(flags: Flags) -> bool:
    """Tell whether the method is one of matchit()'s."""
    return flags.get("method") in ("nearest", "optimal", "exact", "subclass")


def _limits(text: str) -> str | float | tuple[float, ...]:
    try:
        limits = tuple(map(float, text.split(",")))
    except ValueError:
        return text
    return limits[0] if len(limits) == 1 else limits


def _of_other_methods(flags: Flags) -> Flags:
    """Return the flags that weights and risk sets have under names of their own."""
    method = flags.get("method")
    if method not in ("weight", "entropy"):
        _refuse(flags, ("cap",), "--method weight. For weights over time, use --adherence-cap")
        _refuse(flags, tuple(_WEIGHTS), "--method weight")
    if method != "risk-set":
        _refuse(flags, ("follow_up", "id"), "--method risk-set")
    options = _some(flags, ("follow_up", "id", "subclass", "discard_column"))
    for flag, value in _some(flags, tuple(_WEIGHTS)).items():
        has_limits = flag in ("trim_score", "trim_quantiles", "cap")
        options[_WEIGHTS[flag]] = _limits(value) if has_limits else value
    return options


def imputations(flags: Flags) -> str | bool | None:
    """Return the column that numbers stacked imputations; False if the rows are not stacked."""
    if "no_imputations" not in flags:
        return flags.get("imputations")
    if "imputations" in flags:
        raise CalmatchError("--imputations and --no-imputations disagree. Keep one.")
    return False


def other_design(text: str) -> tuple[str, Flags]:
    """Read a call such as weight(estimand=ATO) as a method and its options."""
    call = parse(text)
    if (
        call.kind not in ("name", "call")
        or call.arguments
        or any(node.arguments for _, node in call.keywords)
    ):
        raise CalmatchError(f"--design {text} is not a call such as 'weight(estimand=ATO)'.")
    names = [name for name, _ in call.keywords]
    for name in sorted({name for name in names if names.count(name) > 1}):
        warn(ArgumentWarning, f"--design {text} has {name} twice. The last one counted.")
    return str(call.value), {name: node.value for name, node in call.keywords}


def files_read(flags: Flags) -> list[str]:
    """List the path of every input, with the codes of any further design."""
    with recording(quiet=True):
        further = [other_design(text)[1] for text in flags.get("designs", ())]
    codes = [str(options["codes"]) for options in further if "codes" in options]
    return [*_some(flags, ("file", "codes", "history")).values(), *codes]


def caliper_rule(text: str, spelt: str = "--caliper") -> str | LogRate | Radius:
    """Read a radius rule from its text. An error shows the option as it is `spelt`."""
    if text.lower() in ("adaptive", "auto"):
        return text.lower()
    advice = CalmatchError(
        f"{spelt} {text} is not a rule. Pass adaptive, auto, 'LogRate(2)' or, for a fixed "
        "width, 'Radius(0.2, scale=logit_sd)' with a scale of probability, logit or logit_sd. "
        "For pairs within a width, choose the method nearest."
    )
    try:
        call = parse(text)
        kind = {"lograte": LogRate, "radius": Radius}[str(call.value).lower()]
        return kind(
            *(node.value for node in call.arguments), **{k: n.value for k, n in call.keywords}
        )
    except (KeyError, TypeError, CalmatchError):
        raise advice from None


def _widths(texts: tuple[str, ...]) -> dict[str, float]:
    widths = {}
    for text in texts:
        column, _, width = text.rpartition("=")
        if column in widths:
            raise CalmatchError(f"--caliper is given twice for {column or 'the score'}. Keep one.")
        try:
            widths[column] = float(width)
        except ValueError:
            raise CalmatchError(
                f"--caliper {text} is not a width such as 0.2 or age=1. For a radius rule, leave "
                "--method out."
            ) from None
    return widths


def design_options(flags: Flags) -> Flags:
    """Return the options of the method's door, which refuses any that it has no use for."""
    options, calipers = _some(flags, _SHARED) | _of_other_methods(flags), flags.get("caliper", ())
    if "survey" in flags:
        options["survey"] = Survey(*(flags.get(name) for name in _SURVEY))
    else:
        _refuse(flags, _SURVEY, "--survey-weights")
    if makes_pairs(flags):
        _refuse(flags, _RADIUS, "--method radius")
        if "outcome" not in flags:
            _refuse(flags, ("flexible",), "--method radius, or an outcome")
        return options | _some(flags, _PAIRS) | {"caliper": _widths(calipers) or None}
    if flags.get("method") == "risk-set":
        widths = _widths(tuple(text for text in calipers if text.lower() != "adaptive"))
        return options | _some(flags, (*_RADIUS, *_PAIRS)) | ({"caliper": widths} if widths else {})
    _refuse(
        flags,
        (*_PAIRS, "subclass", "discard_column", "conditional"),
        "--method nearest or --method optimal",
    )

    if len(set(calipers)) > 1:
        warn(ArgumentWarning, "A radius has one --caliper, so the last one counts.")
    if calipers:
        options["caliper"] = caliper_rule(calipers[-1])
    return options | _some(flags, (*_RADIUS, "flexible"))


def _by_value(options: Flags) -> dict[str, str]:
    """Return the flags that name a column of which Python takes the values."""
    # Risk sets take the name of their distance, which is a covariate there.
    is_score = options.get("distance", "glm") not in ("glm", *METRICS)
    is_score &= "follow_up" not in options
    return _some(options, ("split_column", "discard_column", *["distance"] * is_score))


def with_columns(options: Flags, data: pd.DataFrame) -> Flags:
    """Put the values of those columns in place of their names."""
    columns = _by_value(options)
    values = {flag.removesuffix("_column"): lookup(data, name) for flag, name in columns.items()}
    return {name: value for name, value in options.items() if name not in columns} | values


def with_narrower_dots(flags: Flags) -> Flags:
    """Take those columns out of each '.', since they are no covariates unless a formula says so."""
    narrowed = {}
    for flag, text in _some(flags, ("formula", "model", *_TERMS)).items():
        if "." in text and _by_value(flags) and "." in (names := parse(text).names()):
            unnamed = [name for name in _by_value(flags).values() if name not in names]
            narrowed[flag] = text + "".join(f" - {Node('name', name).label()}" for name in unnamed)
    if "designs" in flags and narrowed.get("formula", flags["formula"]) != flags["formula"]:
        warn(
            ArgumentWarning,
            f"The formula is read as {narrowed['formula']}, in every further design too. If that "
            "leaves out a covariate, name it in the formula.",
        )
    return flags | narrowed


def _over_time(flags: Flags) -> Flags:
    """Return the options for drop-out and deviation that have flags of other names."""
    terms = {"censoring": flags.get("censoring_terms"), "adherence": flags.get("adherence_terms")}
    options = {name: text for name, text in terms.items() if text}
    # A variable that the shell does not know leaves such a flag behind.
    for name in (name for name in _TERMS if flags.get(name) == ""):
        warn(ArgumentWarning, f"--{name.replace('_', '-')} is empty, and so does nothing.")
    if "adherence_cap" in flags:
        options["cap"] = _limits(flags["adherence_cap"])
    if "history" not in flags:
        _refuse(flags, _HISTORY, "--history")
    elif not set(_HISTORY) <= set(flags):
        raise CalmatchError("--history needs --history-id and --history-time, to name its columns.")
    return options


def effect_options(flags: Flags) -> Flags:
    """Return the options of an estimate, apart from its outcome and any history."""
    options = _some(flags, _EFFECT) | _over_time(flags)
    if kernel := _some(flags, ("bandwidth", "index_bandwidth", "trim")):
        if flags.get("variance") != "kernel":
            raise CalmatchError("--bandwidth, --index-bandwidth and --trim need --variance kernel.")
        options["variance"] = KernelVariance(**kernel)
    if flags.get("adjust_for"):
        options["bias_adjust"] = flags["adjust_for"]
    return options | _some(
        flags, ("flexible",) if makes_pairs(flags) or flags.get("method") == "risk-set" else ()
    )


def model_options(flags: Flags) -> Flags:
    """Return the options of regress(), apart from its formula and any history."""
    if "standardise" not in flags:
        _refuse(flags, ("effect", "at", "population"), "--standardise")
    if "test" not in flags:
        _refuse(flags, ("test_method",), "--test")
    if "check_hazards" not in flags:
        _refuse(flags, ("transform",), "--check-hazards")
    tables = _some(flags, ("standardise", "check_hazards", "test", "contrast"))
    if flags.get("style", "text") != "text" and len(tables) > 1:
        asked = " or ".join(f"--{name.replace('_', '-')}" for name in tables)
        raise CalmatchError(f"CSV and JSON hold one table. Pass {asked}.")
    # The flags of these names belong to the design, or name a file.
    apart = ("formula", "link", "survey", "missing", "id", "cap", "history")
    options = arguments_of(MatchedSample.regress, flags, apart) | _over_time(flags)
    return options | {"link": flags.get("model_link"), "cluster": flags.get("clusters")}


def arguments_of(
    function: Callable[..., Foreign], flags: Flags, apart: Collection[str] = ()
) -> Flags:
    """Return the flags that have the names of a function's arguments."""
    return _some(flags, tuple(keywords_of(function, apart)))


def table_options(flags: Flags) -> Flags:
    """Return the options of table_one()."""
    # The flags of these names belong to the design, the model or the report.
    apart = ("exact", "weighted", "labels", "min_count")
    if flags.keys().isdisjoint(("table_one", "report")):
        names = (*keywords_of(MatchedSample.table_one, apart), *_TABLE_ONE, "unweighted_table")
        _refuse(flags, names, "--table-one or --report")
    options = arguments_of(MatchedSample.table_one, flags, apart)
    options |= {_TABLE_ONE[flag]: list(flags[flag]) for flag in _TABLE_ONE if flag in flags}
    return options | ({"weighted": False} if "unweighted_table" in flags else {})


def outcome_names(flags: Flags, columns: Collection[object] = ()) -> list[str]:
    """Return the columns that the outcomes read. Until the `columns` are known, text is a name."""
    names = []
    if "model" in flags:
        names += split_formula(flags["model"]).left.names()
    for outcome in (
        *flags.get("outcome", ()),
        *_some(flags, ("person_time", "deviation")).values(),
    ):
        call = surv_call(stored_surv(outcome, columns) or outcome)
        parts = call or [expression_in(outcome, columns) or Node("name", outcome)]
        names += [name for part in parts if part for name in part.names()]
    return names


def columns_used(flags: Flags) -> set[str] | None:
    """Return the names that the flags read, or None if '.' may read any."""
    terms = _some(flags, _TERMS).values()
    sides = [*split_formula(flags["formula"]), *(adjustment_terms(text or False) for text in terms)]
    sides += [parse(text) for text in _some(flags, ("model", "subset")).values()]
    names = {name for side in sides if side is not None for name in side.names()}
    # A file of codes names its own column of people, and risk sets have columns by default.
    if (
        "." in names
        or {"codes", "designs", "labels"} & set(flags)
        or flags.get("method") == "risk-set"
    ):
        return None
    names |= {*outcome_names(flags), *_some(flags, (*_ONE_COLUMN, *_SURVEY)).values()}
    for text in (*flags.get("outcome", ()), *_some(flags, ("person_time", "deviation")).values()):
        # Until the file is read, any of these may be an expression.
        with suppress(CalmatchError):
            names |= set(parse(text).names())
    names |= {name for given in _some(flags, _COLUMNS).values() for name in given}
    return names | set(_widths(flags.get("caliper", ())) if makes_pairs(flags) else ())
