"""Every verb, for the table of designs by verbs: how it is called, and how it is done by hand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from tests.checks.crossed import psus
from tests.support import influence
from tests.support.influence import Cox, Fitted, by_complex_step, steps_by_person, times_real

TIMED, LATE, AT = "Surv(time, cause)", "Surv(entered, time, cause)", 2


class Figures(NamedTuple):
    """An estimate and its error, for a ratio on the log scale; or a test's two figures."""

    estimate: float
    std_error: float


@dataclass(frozen=True, kw_only=True)
class Verb:
    """`call` gives calmatch's result, and `figures` reads it. `by_hand` takes rows and a design."""

    call: Callable
    figures: Callable
    by_hand: Callable
    # The members, measures and families that it covers.
    covers: tuple[str, ...]
    is_timed: bool = False
    late_entry: bool = False
    within_sets: bool = False
    is_test: bool = False
    # For each trait of a design that it refuses, words of the refusal.
    refuses: dict = field(default_factory=dict)
    # The traits of which a design must have one, and words of the refusal otherwise.
    needs: tuple[tuple[str, ...], str] | None = None
    options: dict = field(default_factory=dict)

    def refusal(self, design):
        traits = design.traits | {f"crossover {design.crossover}"}
        words = [words for trait, words in self.refuses.items() if trait in traits]
        if self.needs and not design.has(*self.needs[0]):
            words.append(self.needs[1])
        return "|".join(words)

    def on(self, sample, design, **given):
        timed = {"event": 1} | ({"crossover": design.crossover} if design.crossover else {})
        return self.call(sample, **given, **timed if self.is_timed else {})


def _groups(rows, design, within_sets, conditional=False):
    """The documented rule: by clusters, else disjoint sets, else people; within sets, by set."""
    groups = [rows.ward] if design.has("clusters") else [rows.person]
    if design.has("disjoint") and not design.has("clusters"):
        return [rows.subclass]
    if within_sets and design.has("strata"):
        return [rows.subclass] if conditional else groups
    return [rows.subclass, *groups] if within_sets else groups


def _figures(fitted, rows, design, bessel, factor=1.0, **within):
    if design.has("survey"):
        variance = influence.of_survey(fitted.influence, rows.ward, psus())
    else:
        groups = _groups(rows, design, **{"within_sets": False} | within)
        variance = factor * influence.summed(fitted.influence, groups, bessel)
    return Figures(fitted.estimate, variance**0.5)


def _rescaled(rows, weights):
    """Weights for crossover are scaled, in each stretch, to leave the arm's weight as it was."""
    if "at_zero" not in rows:
        return weights
    stretch = rows.groupby(["d", "entry"]).ngroup().to_numpy()
    same = stretch[:, None] == np.unique(stretch)
    at_zero = weights * (rows.at_zero / rows.weights).to_numpy()
    return weights * (times_real(at_zero, same) / times_real(weights, same))[:, stretch]


# estimate(), with the weights taken as fixed.


def _mean(top, bottom=None, scale=lambda value: value):
    def of_arm(rows, weights, k):
        inside = (rows.d == k).to_numpy()
        below = inside if bottom is None else inside * rows[bottom].to_numpy()
        return scale(weights @ (inside * rows[top].to_numpy()) / (weights @ below))

    return of_arm


def _risk(scale):
    return lambda rows, weights, k: scale(influence.risk_steps(rows, weights, k, AT)[1][:, -1])


def _restricted_mean(rows, weights, k):
    times, risks = influence.risk_steps(rows, weights, k, AT)
    return AT - risks @ np.diff([*times, AT])


def _log_odds(risk):
    return np.log(risk / (1 - risk))


def _contrast(of_arm, is_timed, is_linear=False):
    def by_hand(rows, design):
        def statistic(weights):
            weights = _rescaled(rows, weights)
            return of_arm(rows, weights, 1) - of_arm(rows, weights, 0)

        by_sets = is_linear and design.has("disjoint") and not design.has("clusters")
        factor = (len(rows) - 1) / (len(rows) - 2) if by_sets else 1.0
        fitted = by_complex_step(statistic, rows)
        return _figures(fitted, rows, design, not is_timed, factor)

    return by_hand


def _hazard_ratio(rows, design):
    beta, effects = Cox(rows, rows[["d"]].to_numpy(float)).fit()
    weights = rows.weights.to_numpy()
    fitted = by_complex_step(lambda w: _rescaled(rows, w) @ (effects[:, 0] / weights), rows)
    return _figures(Fitted(beta[0], fitted.influence), rows, design, bessel=False)


def _of_effect(result):
    is_ratio = "ratio" in result.tidy().effect[0]
    return Figures(np.log(result.estimate) if is_ratio else result.estimate, result.std_error)


_NOT_FROM_TIME_ZERO = {"over time": "counts from each set's time zero"}
_NO_LATE_ENTRY = {"over time": "followed from its time zero"}


def _estimate(outcome, effect, by_hand, **options):
    is_timed = outcome.startswith("Surv")
    options |= {"effect": effect}
    return Verb(
        call=lambda sample, **given: sample.estimate(
            outcome, **{"variance": "robust", "check_model": False} | options | given
        ),
        figures=_of_effect,
        by_hand=by_hand
        if effect == "hazard_ratio"
        else _contrast(by_hand, is_timed, outcome == "y"),
        covers=("estimate", effect),
        is_timed=is_timed,
        late_entry=outcome == LATE,
        refuses=_NO_LATE_ENTRY if outcome == LATE else {} if is_timed else _NOT_FROM_TIME_ZERO,
        options=options,
    )


# regress() and standardise().


def _matrix(rows, arm=None):
    d = rows.d if arm is None else np.full(len(rows), arm)
    return np.c_[d, rows.x1, d * rows.x1]


def _glm_fit(rows, outcome, family):
    x = np.c_[_matrix(rows), np.ones(len(rows))]
    distribution = family.removeprefix("quasi")
    return influence.glm(x, rows[outcome].to_numpy(), rows.weights.to_numpy(), distribution)


def _of_coefficient(fit):
    row = fit.tidy().set_index("term").loc["d"]
    return Figures(row.estimate, row.std_error)


def _glm(outcome, family):
    def by_hand(rows, design):
        beta, effects = _glm_fit(rows, outcome, family)
        factor = (len(rows) - 1) / (len(rows) - 4) if family == "gaussian" else 1.0
        return _figures(Fitted(beta[0], effects[:, 0]), rows, design, True, factor)

    return Verb(
        call=lambda sample, **given: sample.regress(f"{outcome} ~ d * x1", family, **given),
        figures=_of_coefficient,
        by_hand=by_hand,
        covers=("regress", family),
    )


def _target(rows):
    weights = rows.at_zero * (rows.entry == 0) if "at_zero" in rows else rows.weights
    weights = (weights * rows.d.isin(rows.attrs["target"])).to_numpy()
    return weights / weights.sum()


def _standardised_odds(rows, design):
    beta, effects = _glm_fit(rows, "event", "binomial")
    gradient, log_odds = 0, []
    for k, sign in ((1, 1), (0, -1)):
        x = np.c_[_matrix(rows, k), np.ones(len(rows))]
        risks, shares = expit(x @ beta), _target(rows)
        mean = shares @ risks
        gradient += sign * (shares * risks * (1 - risks)) @ x / (mean * (1 - mean))
        log_odds.append(logit(mean))
    return _figures(Fitted(log_odds[0] - log_odds[1], effects @ gradient), rows, design, True)


def _standardised_risk(rows, design):
    rows = rows.assign(status=(rows.status > 0) * 1)
    model, shares = Cox(rows, _matrix(rows)), _target(rows)
    beta, effects = model.fit()
    betas, early = beta + 1j * steps_by_person(rows) @ effects, model.times <= AT

    def statistic(weights):
        sizes = times_real(weights * np.exp(betas @ model.x.T), model.risk[:, early])
        hazard = (times_real(weights, model.shares[:, early]) / sizes).sum(axis=1, keepdims=True)
        risks = (np.exp(betas @ _matrix(rows, k)[shares > 0].T) for k in (0, 1))
        survival = [np.exp(-hazard * risk) @ shares[shares > 0] for risk in risks]
        return survival[0] - survival[1]

    return _figures(by_complex_step(statistic, rows), rows, design, bessel=False)


def _cox(outcome, strata=False, family="cox", refuses=None):
    def by_hand(rows, design):
        staying = influence.subdistribution_risk(rows) if family == "fine_gray" else None
        x = rows[["d", "x1"]].to_numpy(float)
        beta, effects = Cox(rows, x, rows.subclass if strata else None, staying=staying).fit()
        return _figures(Fitted(beta[0], effects[:, 0]), rows, design, False, within_sets=strata)

    formula = f"{outcome} ~ d + x1" + " + strata(subclass)" * strata
    return Verb(
        call=lambda sample, **given: sample.regress(formula, family, **given),
        figures=_of_coefficient,
        by_hand=by_hand,
        covers=("regress", family),
        is_timed=True,
        late_entry=outcome == LATE,
        within_sets=strata,
        refuses=refuses or {},
        needs=_SETS if strata else None,
    )


_SETS = (("shared", "disjoint", "strata"), "no matched sets")
_NO_FREQUENCIES = {"frequencies": "frequency weights|no matched sets"}


# Tests, whose figures are the statistic and the p-value.


def _logrank(outcome, stratified=False, refuses=None):
    def by_hand(rows, design):
        if stratified and not design.has("sampled"):
            rows = rows.assign(weights=rows.weights / rows.at_zero if "at_zero" in rows else 1.0)
        x = rows[["d"]].to_numpy(float)
        model = Cox(rows, x, rows.subclass if stratified else None, efron=False)
        scores = model.parts(np.zeros(1))[0][:, 0]
        is_plain = np.allclose(rows.weights, rows.weights[0]) and not (
            design.has("clusters", "survey", "over time") or (stratified and design.has("shared"))
        )
        if is_plain:
            size, tied = model.risk.sum(axis=0), (model.shares > 0).sum(axis=0)
            share = x[:, 0] @ model.risk / size
            error = (
                rows.weights[0]
                * np.sum(share * (1 - share) * (size - tied) / (size - 1).clip(1)) ** 0.5
            )
        else:
            error = _figures(Fitted(0, scores), rows, design, False, within_sets=stratified)[1]
        statistic = (scores.sum() / error) ** 2
        return Figures(statistic, stats.chi2.sf(statistic, 1))

    return Verb(
        call=lambda sample, **given: sample.logrank(outcome, stratified=stratified, **given),
        figures=lambda test: Figures(test.statistic, test.p_value),
        by_hand=by_hand,
        covers=("logrank",),
        is_timed=True,
        late_entry=outcome == LATE,
        within_sets=stratified,
        is_test=True,
        refuses=refuses or {},
        needs=_SETS if stratified else None,
    )


def _pairs(rows):
    whole = rows[rows.groupby("subclass").d.transform("size") == 2]
    return (whole[whole.d == k].set_index("subclass").sort_index() for k in (1, 0))


def _mcnemar(rows, design):
    treated, control = _pairs(rows)
    more, fewer = (treated.event > control.event).sum(), (treated.event < control.event).sum()
    statistic = max(abs(more - fewer) - 1, 0) ** 2 / (more + fewer)
    return Figures(statistic, stats.binomtest(more, more + fewer).pvalue)


def _first_events(rows, design):
    treated, control = _pairs(rows)
    first = [
        ((one.status == 1) & (other.entry < one.exit) & (one.exit <= other.exit)).sum()
        for one, other in ((treated, control), (control, treated))
    ]
    return Figures(*(stats.binom.sf(max(first) - 1, sum(first), p) for p in (1 / 3, 2 / 3)))


def _signed_ranks(rows, design):
    treated, control = _pairs(rows)
    gaps = treated.y - control.y
    ranks = stats.rankdata(gaps.abs())
    larger = max(ranks @ (gaps > 0), ranks @ (gaps < 0))
    spread = np.sqrt(2 / 9 * ranks @ ranks)
    return Figures(*(stats.norm.sf(larger, p * ranks.sum(), spread) for p in (1 / 3, 2 / 3)))


def _of_pairs(member, arguments, figures, by_hand, **more):
    def call(sample, crossover=None, **given):
        return getattr(sample, member)(*arguments, **given)

    return Verb(
        call=call,
        figures=figures,
        by_hand=by_hand,
        covers=(member,),
        is_test=True,
        needs=(("pairs",), "1:1 pairs|does not cover risk-set"),
        refuses={"imputed": "imput"},
        **more,
    )


def _of_bounds(table):
    return Figures(table.p_low[0], table.p_high[0])


_RATE = {"person_time": "time"}
VERBS = {
    "difference": _estimate("y", "difference", _mean("y")),
    "risk ratio": _estimate("event", "risk_ratio", _mean("event", scale=np.log)),
    "odds ratio": _estimate("event", "odds_ratio", _mean("event", scale=_log_odds)),
    "rate ratio": _estimate("visits", "rate_ratio", _mean("visits", "time", np.log), **_RATE),
    "rate difference": _estimate("visits", "rate_difference", _mean("visits", "time"), **_RATE),
    "hazard ratio": _estimate(TIMED, "hazard_ratio", _hazard_ratio),
    "hazard ratio, late entry": _estimate(LATE, "hazard_ratio", _hazard_ratio),
    "risk ratio at a time": _estimate(TIMED, "risk_ratio", _risk(np.log), at=AT),
    "risk difference, late entry": _estimate(LATE, "difference", _risk(lambda risk: risk), at=AT),
    "restricted mean": _estimate(TIMED, "rmst_difference", _restricted_mean, at=AT),
    "linear model": _glm("y", "gaussian"),
    "logistic model": _glm("event", "binomial"),
    "Poisson model": _glm("visits", "poisson"),
    "quasi-Poisson model": _glm("visits", "quasipoisson"),
    "negative binomial model": _glm("visits", "negative_binomial"),
    "Cox model": _cox(TIMED),
    "Cox model, late entry": _cox(LATE, refuses=_NO_LATE_ENTRY),
    "Cox model within sets": _cox(TIMED, strata=True, refuses=_NO_FREQUENCIES),
    "Fine-Gray model": _cox(
        TIMED, family="fine_gray", refuses={"crossover weight": "weights that change over time"}
    ),
    "conditional logit": Verb(
        call=lambda sample, **given: sample.regress("event ~ d", "conditional_logistic", **given),
        figures=_of_coefficient,
        by_hand=lambda rows, design: _figures(
            influence.conditional_logit(rows),
            rows,
            design,
            False,
            within_sets=True,
            conditional=True,
        ),
        covers=("regress", "conditional_logistic"),
        within_sets=True,
        refuses=_NO_FREQUENCIES | {"sampled": "sampling weights|no matched sets"},
        needs=_SETS,
    ),
    "standardised odds ratio": Verb(
        call=lambda sample, **given: sample.regress(
            "event ~ d * x1", "quasibinomial", **given
        ).standardise("odds_ratio"),
        figures=_of_effect,
        by_hand=_standardised_odds,
        covers=("standardise", "quasibinomial"),
    ),
    "standardised risk": Verb(
        call=lambda sample, **given: sample.regress(
            "Surv(time, died) ~ d * x1", **given
        ).standardise(at=AT),
        figures=_of_effect,
        by_hand=_standardised_risk,
        covers=("standardise",),
        is_timed=True,
    ),
    "log-rank test": _logrank(TIMED),
    "log-rank test, late entry": _logrank(LATE, refuses=_NO_LATE_ENTRY),
    "log-rank test within sets": _logrank(TIMED, stratified=True, refuses=_NO_FREQUENCIES),
    "McNemar's test": _of_pairs(
        "mcnemar", ["event"], lambda test: Figures(test.statistic, test.exact_p_value), _mcnemar
    ),
    "bounds on a number": _of_pairs("rosenbaum_bounds", ["y", 2], _of_bounds, _signed_ranks),
    "bounds, late entry": _of_pairs(
        "rosenbaum_bounds", [LATE, 2], _of_bounds, _first_events, is_timed=True, late_entry=True
    ),
}
