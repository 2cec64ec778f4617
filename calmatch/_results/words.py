"""A radius analysis in words: its settings and its methods paragraph."""

from calmatch import __version__
from calmatch._base.errors import plural
from calmatch._inference.analysis import Analysis
from calmatch._inference.effects import RATIOS
from calmatch._matching.rules import LogRate
from calmatch._results import citations
from calmatch._results.text import Facts, count, number

_RULES = {"auto": "the paper's rule", "adaptive": "widened for a unit with no neighbour"}


def _radius(analysis: Analysis) -> str:
    width = analysis.matching.width
    return f"{number(width.radius)} on the {width.scale} scale"


def _rule(analysis: Analysis) -> str:
    rule = analysis.plan.caliper
    return f'"{rule}": {_RULES[rule]}' if isinstance(rule, str) else repr(rule)


def settings(analysis: Analysis) -> Facts:
    """List how the estimate was made."""
    sample, plan = analysis.sample, analysis.plan
    control, treated = (spread.effective_size for spread in analysis.spreads)
    facts = [("Formula", sample.formula)] if sample.formula else []
    facts += [
        ("Score", analysis.score.description),
        ("Radius", f"{_radius(analysis)} ({_rule(analysis)})"),
        ("Variance", "kernel (the paper's Appendix A)" if plan.kernel else "influence function"),
        ("Effective size", f"{count(treated)} treated, {count(control)} control"),
    ]
    if sample.strata is not None:
        lacking = len(analysis.empty_strata)
        strata = f"{int(sample.strata.max()) + 1:,} strata, {lacking:,} lacking an arm"
        facts.append(("Exact on", f"{', '.join(sample.stratum_variables)} ({strata})"))
    if sample.adjusters is not None:
        facts.append(
            ("Bias adjustment", f"regression on {plural(len(sample.adjusters.names), 'column')}")
        )
    if sample.frequency is not None:
        facts.append(("Weights", f"frequencies that sum to {count(sample.frequency.sum())}"))
    if sample.incomplete_rows:
        facts.append(
            ("Missing", f"{sample.incomplete_rows:,} of {len(sample.index):,} rows dropped")
        )
    if plan.seed is not None:
        facts.append(("Seed", str(plan.seed)))
    return facts


def _rule_sentence(analysis: Analysis) -> str:
    rule, radius = analysis.plan.caliper, _radius(analysis)
    start = "Units were matched to all units of the other arm within"
    if rule == "adaptive":
        return (
            f"{start} {radius}, or to their nearest neighbours if none was that close. This "
            "adaptive form of caliper matching [2] is supported by simulation, not by proof."
        )
    if rule == "auto" or isinstance(rule, LogRate):
        return f"{start} {radius}, a caliper chosen as in Kormos and others [2]."
    return f"{start} a fixed caliper of {radius} [2]."


def methods(analysis: Analysis, estimand: str) -> tuple[str, list[str]]:
    """Write a methods paragraph, and list the works that it cites."""
    sample, plan, score = analysis.sample, analysis.plan, analysis.score
    source = f"came from a {score.description}" if score.link else f"was {score.description}"
    sentences = [
        f"We estimated the effect of {sample.treatment_name} on {sample.outcome_name} ({estimand}) "
        f"as a {plan.effect.replace('_', ' ')}, with calmatch {__version__}.",
        f"The propensity score [1] {source}.",
        _rule_sentence(analysis),
    ]
    optional = [
        (
            sample.incomplete_rows,
            f"We excluded {sample.incomplete_rows:,} rows with missing values.",
        ),
        (sample.frequency is not None, "Rows were counted by their frequency weights."),
        (
            plan.common_support,
            "Units outside the range of scores common to both arms were removed.",
        ),
        (sample.stratum_variables, f"Matching was exact on {', '.join(sample.stratum_variables)}."),
        (
            sum(analysis.matching.unmatched),
            f"The {sum(analysis.matching.unmatched):,} rows without a match were "
            + ("counted as zero effects." if plan.unmatched == "zero" else "dropped."),
        ),
        (
            sample.adjusters,
            "Remaining differences in covariates were adjusted by linear regression.",
        ),
    ]
    sentences += [sentence for applies, sentence in optional if applies]
    if plan.kernel:
        sentences.append("The standard error used the kernel variance estimator of [2].")
    else:
        fit = ", allowing for the fit of the score" if score.link else ""
        sentences.append(
            f"The standard error came from the estimator's influence function{fit}; its coverage "
            "is supported by simulation."
        )
    references = [citations.PROPENSITY_SCORE, citations.CALIPER]
    if plan.effect in RATIOS:
        sentences.append(
            "The interval was built on the log scale, and the E-value [3] from the risks."
        )
        references.append(citations.E_VALUE)
    sentences.append("A causal reading assumes no unmeasured confounding.")
    return " ".join(sentences), references
