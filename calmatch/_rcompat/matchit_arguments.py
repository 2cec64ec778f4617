"""MatchIt's arguments become a matcher. None is ignored in silence."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from calmatch._base.arrays import Bools
from calmatch._base.by_arm import ARMS, CONTROL, ESTIMANDS, TREATED
from calmatch._base.errors import CalmatchError, DataWarning, check_choice, suggestion, warn
from calmatch._base.generator import as_generator
from calmatch._base.options import as_amount, as_count, as_flag
from calmatch._base.types import Foreign
from calmatch._designs.pairs import Caliper, PairMatcher
from calmatch._designs.radius import RadiusMatcher
from calmatch._designs.recipe import Recipe
from calmatch._designs.score_only import ScoreOnly
from calmatch._designs.strata import ExactMatcher, Subclassifier
from calmatch._inputs.columns import lookup, where
from calmatch._inputs.digit_dates import refuse_digit_dates
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.syntax import Node, parse
from calmatch._inputs.formula.terms import Terms, expand, formula_text
from calmatch._inputs.from_formula import as_list
from calmatch._inputs.roles import column_argument
from calmatch._matching.pairs.mahalanobis import METRICS
from calmatch._matching.rules import LogRate, Radius
from calmatch._rcompat.dotted import Given

_ALL_OF_A_SET = 'caliper="adaptive", which uses every close unit'
_NEAREST_THING = {
    "full": f"{_ALL_OF_A_SET} and also gives the ATE",
    "quick": _ALL_OF_A_SET,
    "cem": 'method="exact" with a formula such as "treatment ~ cut(age, 5) + sex"',
    "genetic": "Match() with a Weight_matrix that R's GenMatch found",
    "cardinality": 'method="optimal" with a caliper',
}
_OF_PAIRS_ALONE = ("caliper", "exact", "mahvars", "antiexact", "m_order", "reuse_max")
_USUAL_SUBCLASSES = 6
_DISCARDED_ARMS = {"none": (), "treated": (TREATED,), "control": (CONTROL,), "both": ARMS}
_LINKS = ("logit", "probit", "linear.logit", "linear.probit")
_NAMED_DISTANCES = ("glm", *METRICS, *_LINKS)
# MatchIt's other distances. A column of such a name is not what its user would mean.
_LEARNED_DISTANCES = (
    "gam", "gbm", "lasso", "ridge", "elasticnet", "rpart", "randomforest", "nnet", "cbps", "bart",
)  # fmt: skip


def terms_of(argument: Foreign, name: str) -> Terms | None:
    """Accept column names, or a one-sided formula."""
    given = formula_text(argument)
    if isinstance(given, str) and given.strip().startswith("~"):
        return expand(parse(given.strip()[1:]), ())
    names = as_list(given.tolist() if isinstance(given, np.ndarray) else given)
    if not all(isinstance(column, str) for column in names):
        raise CalmatchError(f'{name} takes column names, or a formula such as "~ sex + site".')
    nodes = tuple(Node("name", str(column)) for column in names)
    return expand(Node("operator", "+", nodes), ()) if nodes else None


def columns_of(terms: Terms | None, evaluator: Evaluator) -> list[pd.Series]:
    """Evaluate each variable of some terms."""
    return [evaluator.one_column(node) for node in terms.expressions.values()] if terms else []


def check_method(method: object) -> None:
    """Refuse a method that we lack, and name the nearest thing that we have."""
    if isinstance(method, str) and method in _NEAREST_THING:
        raise CalmatchError(
            f"method={method!r} is not available. The nearest is {_NEAREST_THING[method]}."
        )
    if method is not None:
        check_choice("method", method, ("nearest", "optimal", "exact", "subclass"))


def read_distance(distance: Foreign, data: pd.DataFrame) -> Foreign:
    """Return the name of a distance that we compute, or the caller's value for each row."""
    if np.ndim(distance) == 2 and np.shape(distance)[1] > 1:
        raise CalmatchError(
            'A matrix of distances is not available. The nearest is distance="mahalanobis".'
        )
    if not isinstance(distance, str) or distance in _NAMED_DISTANCES:
        return distance
    if distance == "robust_mahalanobis":
        raise CalmatchError(
            f'distance={distance!r} is not available. The nearest is distance="mahalanobis".'
        )
    if distance in _LEARNED_DISTANCES or distance not in data.columns:
        raise CalmatchError(
            f"distance={distance!r} is not available. The nearest is radius_match(flexible=True), "
            "or your own model's scores in distance=, as an array or a column's name."
            + suggestion(distance, {"glm", *METRICS, *data.columns} - {distance})
        )
    return lookup(data, distance)


def is_radius_rule(caliper: object) -> bool:
    """Tell whether a caliper asks for radius matching."""
    return isinstance(caliper, str | LogRate | Radius)


def _link(given: Given) -> str:
    """Return the link, which older scripts give as the distance."""
    link, distance = given["link"], given["distance"]
    if isinstance(distance, str) and distance in _LINKS:
        return distance
    link = (
        {"linear": "linear.logit"}.get(link, link.replace("_", "."))
        if isinstance(link, str)
        else link
    )
    check_choice("link", link, _LINKS)
    if link != "logit" and not (isinstance(distance, str) and distance == "glm"):
        raise CalmatchError(f'link={link!r} applies only to distance="glm". Leave it out.')
    return link


def _refuse(reason: str, **used: bool) -> None:
    for name in (name for name, is_used in used.items() if is_used):
        raise CalmatchError(f"{name} cannot apply {reason}. Leave it out.")


def read_calipers(given: Given, data: pd.DataFrame) -> tuple[Caliper, ...]:
    """Accept a width on the score, or widths by column."""
    caliper, flags = given["caliper"], given["std_caliper"]
    if caliper is None:
        return ()
    if isinstance(caliper, list | tuple | np.ndarray) and np.ndim(caliper) == 1:
        if len(caliper) != 1:
            raise CalmatchError(
                f"caliper has {len(caliper)} widths without names. Pass one for the score, or "
                'name each, as in {"": 0.2, "age": 1}.'
            )
        caliper = caliper[0]
    widths = dict(caliper.items()) if isinstance(caliper, Mapping | pd.Series) else {"": caliper}
    if isinstance(flags, Mapping):
        flags = [flags.get(name, True) for name in widths]
    flags = list(flags) if np.ndim(flags) else [flags] * len(widths)
    if len(flags) not in (1, len(widths)):
        raise CalmatchError(
            f"std_caliper has {len(flags)} entries for {len(widths)} calipers. Pass one, or one "
            "each."
        )
    calipers = tuple(
        Caliper(
            as_amount("caliper", width, zero=True),
            as_flag("std_caliper", flag),
            None if name == "" else lookup(data, name),
        )
        for (name, width), flag in zip(widths.items(), flags * len(widths), strict=False)
    )
    refuse_digit_dates(*(c.column for c in calipers if c.column is not None and c.width > 0))
    return calipers


def radius_matcher(given: Given) -> RadiusMatcher:
    """Translate a call whose caliper is a radius rule."""
    _refuse("to radius matching", **{"A vector for discard": not isinstance(given["discard"], str)})
    check_choice("discard", given["discard"], list(_DISCARDED_ARMS))
    _refuse(
        "to radius matching, which uses every unit within the radius",
        **{f'method="{given["method"]}"': given["method"] != "nearest"},
        **{
            f'distance="{name}"': isinstance(given["distance"], str) and given["distance"] == name
            for name in METRICS
        },
        **{f'discard="{given["discard"]}"': given["discard"] not in ("none", "both")},
        **{
            name: given[name] is not None
            for name in ("mahvars", "antiexact", "m_order", "reuse_max")
        },
        ratio=given["ratio"] != 1,
        reestimate=as_flag("reestimate", given["reestimate"]),
        std_caliper=given["std_caliper"] is not True,
    )
    return RadiusMatcher(
        caliper=given["caliper"],
        estimand=given["estimand"],
        link=_link(given).removeprefix("linear."),
        common_support=given["discard"] == "both",
        seed=None if given["seed"] is None else as_generator(given["seed"]).seed,
    )


def _unwanted(discard: Foreign, data: pd.DataFrame) -> Bools | None:
    if not np.ndim(discard):
        return None
    column = column_argument(data, discard, "discard")
    if (odd := ~column.isin([True, False]).to_numpy()).any():
        raise CalmatchError(
            f"discard is neither true nor false {where(odd, column.index)}. Mark each row."
        )
    return column.to_numpy(dtype=bool, copy=True)


def pair_matcher(given: Given, evaluator: Evaluator) -> PairMatcher:
    """Translate a call for greedy or optimal matching."""
    if given["estimand"] == "ATE" and given["method"] not in ("subclass", None):
        raise CalmatchError('Pairs cannot target the ATE. Pass caliper="adaptive", which can.')
    check_choice("estimand", given["estimand"], ESTIMANDS)
    unwanted = _unwanted(given["discard"], evaluator.data)
    discard = given["discard"] if unwanted is None else "none"
    check_choice("discard", discard, list(_DISCARDED_ARMS))
    distance, link, order = given["distance"], _link(given), given["m_order"]
    is_named, calipers = isinstance(distance, str), read_calipers(given, evaluator.data)
    has_score = not (is_named and distance in METRICS)
    reestimate = as_flag("reestimate", given["reestimate"])
    reuse = math.inf if as_flag("replace", given["replace"]) else 1
    if given["reuse_max"] is not None:
        reuse = (
            math.inf
            if given["reuse_max"] == math.inf
            else as_count("reuse_max", given["reuse_max"], 1)
        )
    if order is not None:
        check_choice("m_order", order, ("largest", "smallest", "closest", "data", "random"))
    if not has_score:
        _refuse(
            f'to distance="{distance}", which has no score',
            **{
                "An unnamed caliper": any(c.column is None for c in calipers),
                f"m_order={order!r}": order in ("largest", "smallest"),
            },
            discard=discard != "none",
            mahvars=given["mahvars"] is not None,
            reestimate=reestimate,
        )
    if reestimate and not is_named:
        reestimate = False
        warn(DataWarning, "A given distance cannot be fitted again, so reestimate has no effect.")
    if given["method"] == "optimal":
        _refuse(
            'to method="optimal"', m_order=order is not None, **{"replace or reuse_max": reuse > 1}
        )
    usual = "data" if not has_score else "largest" if given["estimand"] == "ATT" else "smallest"
    seed = given["seed"]
    return PairMatcher(
        estimand=given["estimand"],
        optimal=given["method"] == "optimal",
        link=link.removeprefix("linear.") if is_named and has_score else None,
        given_name=None if is_named else getattr(distance, "name", None),
        linear=link.startswith("linear."),
        ratio=as_count("ratio", given["ratio"], 1),
        reuse=reuse,
        order=order or usual,
        calipers=calipers,
        discard=_DISCARDED_ARMS[discard],
        unwanted=unwanted,
        metric="mahalanobis" if has_score else distance,
        reestimate=reestimate,
        distance_terms=terms_of(given["mahvars"], "mahvars"),
        antiexact=tuple(columns_of(terms_of(given["antiexact"], "antiexact"), evaluator)),
        seed=as_generator(seed).whole_seed() if seed is not None or order == "random" else None,
    )


def _shares(subclass: Foreign) -> tuple[float, ...]:
    """Accept a number of subclasses, or the quantiles at which to cut."""
    if not np.ndim(subclass):
        count = _USUAL_SUBCLASSES if subclass is None else as_count("subclass", subclass, 2)
        return tuple(np.linspace(0, 1, count + 1).tolist())
    shares = [as_amount("subclass", share, zero=True) for share in subclass]
    if not shares or max(shares) > 1:
        raise CalmatchError("subclass must be a number of subclasses, or quantiles from 0 to 1.")
    return tuple(sorted({0.0, *shares, 1.0}))


def matcher_for(given: Given, evaluator: Evaluator) -> Recipe:
    """Translate any call."""
    method = given["method"]
    reason = "to method=None" if method is None else f'to method="{method}"'
    distance = given["distance"]
    _refuse(reason, subclass=method != "subclass" and given["subclass"] is not None)
    if method not in ("exact", "subclass", None):
        return (
            radius_matcher(given)
            if is_radius_rule(given["caliper"])
            else pair_matcher(given, evaluator)
        )
    _refuse(
        reason,
        **{name: given[name] is not None for name in _OF_PAIRS_ALONE},
        ratio=given["ratio"] != 1,
        replace=as_flag("replace", given["replace"]),
        std_caliper=given["std_caliper"] is not True,
    )
    if method is None:
        return ScoreOnly(scorer=pair_matcher(given, evaluator))
    if method == "subclass":
        _refuse(
            reason,
            **{"A distance without a score": isinstance(distance, str) and distance in METRICS},
        )
        return Subclassifier(
            scorer=pair_matcher(given, evaluator), shares=_shares(given["subclass"])
        )
    _refuse(
        reason,
        distance=not (isinstance(distance, str) and distance == "glm"),
        link=given["link"] != "logit",
        discard=not (isinstance(given["discard"], str) and given["discard"] == "none"),
        reestimate=as_flag("reestimate", given["reestimate"]),
        seed=given["seed"] is not None,
    )
    check_choice("estimand", given["estimand"], ESTIMANDS)
    return ExactMatcher(estimand=given["estimand"])
