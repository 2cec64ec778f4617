"""The table of outcome models: what each takes, how it is fitted, and how R reports it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._base.errors import CalmatchError, DataWarning, VarianceWarning, check_choice, warn
from calmatch._inputs.model_matrix import ModelMatrix
from calmatch._inputs.outcome import Outcome, TimeToEvent
from calmatch._models.conditional_logit import fit_conditional_logit
from calmatch._models.cox import FollowUp, fit_cox
from calmatch._models.fit import Fit
from calmatch._models.glm import LARGEST_THETA, fit_glm
from calmatch._models.risk_sets import RiskSets, build_risk_sets
from calmatch._models.subdistribution import subdistribution_sets


@dataclass(frozen=True, kw_only=True)
class ModelData:
    """A model's complete rows, as arrays."""

    outcome: Outcome
    design: ModelMatrix
    weights: Floats
    offset: Floats
    strata: Ints | None


class FitOptions(NamedTuple):
    """The caller's choices within a family."""

    link: str
    ties: str


@dataclass(frozen=True, kw_only=True)
class Family:
    """One kind of model. The first of its `links` is the default."""

    words: str
    fit: Callable[["Family", ModelData, FitOptions], Fit]
    links: tuple[str, ...]
    # What exp(coefficient) is under the default link.
    ratio: str | None = None
    # The name of its distribution, if it is a generalised linear model.
    distribution: str | None = None
    free_dispersion: bool = False
    is_timed: bool = False
    within_sets: bool = False


def _require_range(family: Family, outcome: Outcome) -> None:
    values, is_share = outcome.values, family.distribution == "Binomial" or family.within_sets
    wrong, wanted = values < 0, "counts of 0 or more"
    if is_share and family.free_dispersion:
        wrong, wanted = wrong | (values > 1), "shares from 0 to 1"
    elif is_share:
        wrong, wanted = (values != 0) & (values != 1), "a 0/1 outcome"
    if wrong.any():
        raise CalmatchError(
            f"A {family.words} needs {wanted}, but {outcome.name!r} has other values in "
            f"{wrong.sum():,} rows. Recode it, or name the event with event=."
        )
    if not values.any() or (is_share and (values == 1).all()):
        raise CalmatchError(
            f"{outcome.name!r} is {values[0]:g} in all {len(values):,} rows, so there is nothing "
            "to fit. Check the outcome and any subset."
        )
    if not (is_share or family.free_dispersion) and (fractional := np.count_nonzero(values % 1)):
        warn(DataWarning, f"{outcome.name!r} is no whole number in {fractional:,} rows. Check it.")


def _generalised(family: Family, data: ModelData, options: FitOptions) -> Fit:
    assert family.distribution is not None
    if family.distribution != "Gaussian":
        _require_range(family, data.outcome)
    fit = fit_glm(
        data.design,
        data.outcome.values,
        data.weights,
        data.offset,
        distribution=family.distribution,
        link=options.link,
        free_dispersion=family.free_dispersion,
    )
    if fit.theta == LARGEST_THETA:
        warn(
            VarianceWarning,
            f"{data.outcome.name!r} varies no more than a Poisson count, so theta is infinite. "
            'Use family="poisson".',
            limit="",
        )
    return fit


def _conditional(family: Family, data: ModelData, options: FitOptions) -> Fit:
    assert data.strata is not None
    _require_range(family, data.outcome)
    if data.offset.any():
        raise CalmatchError("A conditional logistic model takes no offset(). Leave it out.")
    return fit_conditional_logit(data.design, data.outcome.values > 0, data.strata)


def _hazards(data: ModelData, risk_sets: RiskSets, options: FitOptions) -> Fit:
    follow_up = FollowUp(
        risk_sets=risk_sets,
        event=data.outcome.values > 0,
        weights=data.weights,
        offset=data.offset - data.offset.mean(),
        efron=options.ties == "efron",
    )
    return fit_cox(data.design, follow_up, data.strata)


def with_events(outcome: Outcome) -> TimeToEvent:
    """Return a time to event, if any row has the event."""
    assert isinstance(outcome, TimeToEvent)
    if not outcome.values.any():
        raise CalmatchError(
            f"{outcome.name} has no event in these {len(outcome.time):,} rows. Check the status "
            "and any subset."
        )
    return outcome


def cause_specific_sets(outcome: TimeToEvent, strata: Ints | None) -> RiskSets:
    """Return risk sets that a competing event leaves, as censoring does."""
    everyone = np.ones(len(outcome.time), dtype=bool)
    return build_risk_sets(outcome.time, outcome.values > 0, everyone, outcome.entry, strata)


def _cox(family: Family, data: ModelData, options: FitOptions) -> Fit:
    return _hazards(data, cause_specific_sets(with_events(data.outcome), data.strata), options)


def _fine_gray(family: Family, data: ModelData, options: FitOptions) -> Fit:
    outcome = with_events(data.outcome)
    if outcome.entry is not None:
        raise CalmatchError("A Fine-Gray model does not cover late entry. Use Surv(time, status).")
    if outcome.competing is None:
        raise CalmatchError(
            f"Nothing competes with the event in {outcome.name}. Pass a status with three values "
            "and event=, or leave family out for a Cox model."
        )
    sets = subdistribution_sets(outcome.time, outcome.values > 0, outcome.competing, data.strata)
    return _hazards(data, sets, options)


def _glm(
    words: str, distribution: str, links: tuple[str, ...], ratio: str | None, *, free: bool
) -> Family:
    return Family(
        words=words,
        fit=_generalised,
        links=links,
        ratio=ratio,
        distribution=distribution,
        free_dispersion=free,
    )


_OF_SHARES = ("logit", "probit", "cloglog", "log", "identity")
_OF_COUNTS = ("log", "identity", "sqrt")
FAMILIES = {
    "gaussian": _glm("linear model", "Gaussian", ("identity", "log", "inverse"), None, free=True),
    "binomial": _glm("binomial model", "Binomial", _OF_SHARES, "odds ratio", free=False),
    "quasibinomial": _glm("quasibinomial model", "Binomial", _OF_SHARES, "odds ratio", free=True),
    "poisson": _glm("Poisson model", "Poisson", _OF_COUNTS, "ratio", free=False),
    "quasipoisson": _glm("quasi-Poisson model", "Poisson", _OF_COUNTS, "ratio", free=True),
    "negative_binomial": _glm(
        "negative binomial model", "NegativeBinomial", _OF_COUNTS, "ratio", free=False
    ),
    "conditional_logistic": Family(
        words="conditional logistic model",
        fit=_conditional,
        links=("logit",),
        ratio="odds ratio",
        within_sets=True,
    ),
    "cox": Family(words="Cox model", fit=_cox, links=("log",), ratio="hazard ratio", is_timed=True),
    "fine_gray": Family(
        words="Fine-Gray model",
        fit=_fine_gray,
        links=("log",),
        ratio="subdistribution hazard ratio",
        is_timed=True,
    ),
}


def family_for(name: str | None, is_timed: bool) -> Family:
    """Return the family that is asked for, if it suits the outcome."""
    name = ("cox" if is_timed else "gaussian") if name is None else name
    check_choice("family", name, list(FAMILIES))
    if FAMILIES[name].is_timed != is_timed:
        wanted = (
            "a plain outcome, not Surv()" if is_timed else "an outcome such as Surv(time, status)"
        )
        raise CalmatchError(f"family={name!r} needs {wanted}.")
    return FAMILIES[name]
