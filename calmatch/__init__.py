"""Treatment effects by caliper matching on the propensity score."""

import importlib as _importlib
import typing as _typing

from calmatch._base import version as _version

__version__ = _version.VERSION

if _typing.TYPE_CHECKING:
    from calmatch import datasets
    from calmatch._base.errors import (
        ArgumentWarning,
        BiasWarning,
        CalmatchError,
        CalmatchWarning,
        DataWarning,
        MissingExtraError,
        ModelWarning,
        OverlapWarning,
        RedundantColumnWarning,
        UnmatchedWarning,
        VarianceWarning,
    )
    from calmatch._base.generator import RGenerator
    from calmatch._frontdoors.compare import compare
    from calmatch._frontdoors.crude import crude
    from calmatch._frontdoors.estimate import estimate, radius_match
    from calmatch._frontdoors.risk_set_match import risk_set_match
    from calmatch._frontdoors.weight import weight
    from calmatch._inputs.clusters import Survey
    from calmatch._inputs.files.read import read_table
    from calmatch._inputs.history import History
    from calmatch._matching.rules import LogRate, Radius
    from calmatch._rcompat.balance_uv import BalanceUVResult, balanceUV
    from calmatch._rcompat.ks import KSResult, ks_boot, qqstats
    from calmatch._rcompat.match import Match
    from calmatch._rcompat.match_balance import MatchBalance, MatchBalanceResult
    from calmatch._rcompat.matchby import Matchby
    from calmatch._rcompat.matchit import matchit
    from calmatch._rcompat.matchit_sample import MatchitSample
    from calmatch._rcompat.nearest_result import MatchbyResult, MatchResult
    from calmatch._results.effect_result import EffectResult
    from calmatch._results.hypotheses import ContrastResult, JointTestResult
    from calmatch._results.imputed import ImputedSample
    from calmatch._results.pool import pool
    from calmatch._results.pooled import PooledResult, PooledTable
    from calmatch._results.radius import RadiusResult
    from calmatch._results.regression import RegressionResult, StandardisedResult
    from calmatch._results.sample import MatchedSample
    from calmatch._results.significance import LogRankResult, McNemarResult
    from calmatch._results.table import EffectTable
    from calmatch._score.learners import Learners
    from calmatch._variance.kernel import KernelVariance

__all__ = [
    "ArgumentWarning",
    "BalanceUVResult",
    "BiasWarning",
    "CalmatchError",
    "CalmatchWarning",
    "ContrastResult",
    "DataWarning",
    "EffectResult",
    "EffectTable",
    "History",
    "ImputedSample",
    "JointTestResult",
    "KSResult",
    "KernelVariance",
    "Learners",
    "LogRankResult",
    "LogRate",
    "Match",
    "MatchBalance",
    "MatchBalanceResult",
    "MatchResult",
    "Matchby",
    "MatchbyResult",
    "MatchedSample",
    "MatchitSample",
    "McNemarResult",
    "MissingExtraError",
    "ModelWarning",
    "OverlapWarning",
    "PooledResult",
    "PooledTable",
    "RGenerator",
    "Radius",
    "RadiusResult",
    "RedundantColumnWarning",
    "RegressionResult",
    "StandardisedResult",
    "Survey",
    "UnmatchedWarning",
    "VarianceWarning",
    "balanceUV",
    "compare",
    "crude",
    "datasets",
    "estimate",
    "ks_boot",
    "matchit",
    "pool",
    "qqstats",
    "radius_match",
    "read_table",
    "risk_set_match",
    "weight",
]

# Modules load on first use, so that `calmatch --help` need not wait for pandas.
_HOMES = {
    "_base.errors": (
        "ArgumentWarning",
        "BiasWarning",
        "CalmatchError",
        "CalmatchWarning",
        "DataWarning",
        "MissingExtraError",
        "ModelWarning",
        "OverlapWarning",
        "RedundantColumnWarning",
        "UnmatchedWarning",
        "VarianceWarning",
    ),
    "_frontdoors.estimate": ("estimate", "radius_match"),
    "_variance.kernel": ("KernelVariance",),
    "_inputs.files.read": ("read_table",),
    "_matching.rules": ("LogRate", "Radius"),
    "_rcompat.balance_uv": ("BalanceUVResult", "balanceUV"),
    "_base.generator": ("RGenerator",),
    "_rcompat.ks": ("KSResult", "ks_boot", "qqstats"),
    "_rcompat.match": ("Match",),
    "_rcompat.match_balance": ("MatchBalance", "MatchBalanceResult"),
    "_rcompat.matchby": ("Matchby",),
    "_rcompat.nearest_result": ("MatchbyResult", "MatchResult"),
    "_results.radius": ("RadiusResult",),
    "_results.sample": ("MatchedSample",),
    "_results.effect_result": ("EffectResult",),
    "_score.learners": ("Learners",),
    "_inputs.clusters": ("Survey",),
    "_results.table": ("EffectTable",),
    "_rcompat.matchit": ("matchit",),
    "_rcompat.matchit_sample": ("MatchitSample",),
    "_results.significance": ("LogRankResult", "McNemarResult"),
    "_results.pool": ("pool",),
    "_results.pooled": ("PooledTable", "PooledResult"),
    "_results.regression": (
        "RegressionResult",
        "StandardisedResult",
    ),
    "_frontdoors.risk_set_match": ("risk_set_match",),
    "_frontdoors.weight": ("weight",),
    "_frontdoors.crude": ("crude",),
    "_results.hypotheses": ("ContrastResult", "JointTestResult"),
    "_inputs.history": ("History",),
    "_frontdoors.compare": ("compare",),
    "_results.imputed": ("ImputedSample",),
}


def __getattr__(name: str) -> object:
    if name == "datasets":
        return _importlib.import_module("calmatch.datasets")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_importlib.import_module(f"calmatch.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'calmatch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
