"""An analysis in words: its findings, its settings and its methods sentences."""

from calmatch._analysis.analysis import Analysis
from calmatch._base.errors import plural
from calmatch._results import citations, words
from calmatch._results.citations import Citations
from calmatch._results.text import Facts, number


def outcome_in_words(analysis: Analysis) -> str:
    """Name the outcome, with its event unless that is 1."""
    outcome = analysis.outcome
    return outcome.name + ("" if outcome.event_level is None else f" = {outcome.event_level}")


def measure_in_words(analysis: Analysis) -> str:
    """Name the effect measure."""
    return analysis.measure.words


def arm_facts(analysis: Analysis) -> Facts:
    """State each arm's own quantity."""
    control, treated = map(number, analysis.means.values)
    return [("Arm means", f"{treated} treated, {control} control")]


def settings(analysis: Analysis) -> Facts:
    """List how the effect and its variance were estimated."""
    outcome, kernel = analysis.outcome, analysis.request.kernel
    facts = [] if outcome.event_level is None else [("Event", outcome_in_words(analysis))]
    facts.append(
        ("Variance", "kernel (Kormos and others, Appendix A)" if kernel else "influence function")
    )
    if outcome.adjusters is not None:
        columns = plural(len(outcome.adjusters.names), "column")
        facts.append(("Bias adjustment", f"regression on {columns}"))
    return facts


def opening(analysis: Analysis) -> str:
    """Say what was estimated."""
    study = analysis.study
    return (
        f"We estimated the effect of {words.treatment_in_words(study.cohort)} on "
        f"{outcome_in_words(analysis)} ({words.estimand_of(study)}) as a "
        f"{measure_in_words(analysis)}, with {words.software()}."
    )


def _variance_sentence(analysis: Analysis, cite: Citations) -> str:
    if analysis.request.kernel:
        return (
            f"The standard error used the kernel variance estimator of {cite(citations.CALIPER)}."
        )
    score = analysis.study.score
    fit = ", allowing for the fit of the score" if score and score.fit else ""
    return (
        f"The standard error came from the estimator's influence function{fit}; its coverage "
        "is supported by simulation."
    )


def sentences(analysis: Analysis, cite: Citations) -> list[str]:
    """Describe the estimator, its standard error and its interval."""
    found = []
    if analysis.outcome.adjusters is not None:
        found.append("Remaining differences in covariates were adjusted by linear regression.")
    found.append(_variance_sentence(analysis, cite))
    if analysis.measure.is_ratio:
        found.append(
            f"The interval was built on the log scale, and the E-value {cite(citations.E_VALUE)} "
            "from the risks."
        )
    return found
