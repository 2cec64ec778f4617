"""The checks of each kind of record. A new kind registers here, and is refused until it does."""

from functools import singledispatch

from calmatch._base.errors import CalmatchError
from calmatch._pipeline.findings import Effect, Finding
from calmatch._pipeline.hypotheses import Contrast, JointTest
from calmatch._pipeline.imputed.effects import PooledEffects
from calmatch._pipeline.imputed.models import PooledCoefficients
from calmatch._pipeline.many import Effects, Line
from calmatch._pipeline.models.regression import Regression, regressions_of
from calmatch._pipeline.models.standardise import Standardised
from calmatch._pipeline.pooling import Pooled
from calmatch._presentation.r_check.effects import effect_part
from calmatch._presentation.r_check.hypotheses import contrast_check, joint_test_check
from calmatch._presentation.r_check.models import add_hazard_checks, model_part
from calmatch._presentation.r_check.part import Check, Part
from calmatch._presentation.r_check.pooling import by_rubins_rules
from calmatch._presentation.r_check.standardised import standardised_part


@singledispatch
def checks_of(record: object) -> list[Check]:
    """Return a check for each result that a record holds."""
    raise CalmatchError(
        "export_r() does not cover this kind of result. Export the model behind it."
    )


def only_part(record: object) -> Part:
    """Return the check of one result on one data set."""
    return checks_of(record)[0].parts[0]


def finding_title(finding: Finding) -> str:
    """Name an effect by its outcome, its measure and its design."""
    assert finding.outcome is not None
    return f"{finding.outcome.name}: {finding.title}, by {finding.sample.study.kind.name}"


def _model_title(regression: Regression) -> str:
    model = regression.model
    return f"{model.formula.text}: {model.family.words}, after {model.sample.study.kind.name}"


@checks_of.register
def _of_effect(effect: Effect) -> list[Check]:
    return [Check(finding_title(effect), [effect_part(effect)])]


@checks_of.register
def _of_pooled(pooled: Pooled) -> list[Check]:
    parts = [only_part(fit) for fit in pooled.fits]
    return [by_rubins_rules(finding_title(pooled.fits[0]), parts, [pooled.interval])]


def _in_table(check: Check, line: Line, design: str = "") -> Check:
    if line.subgroups is not None:
        check.title += f", where {line.subgroups.by} = {line.level}"
        check.parts[0].take("Who is in each subgroup, and the tests of heterogeneity.")
    check.title += f" ({design})" * bool(design)
    return check


@checks_of.register
def _of_table(effects: Effects) -> list[Check]:
    lines = effects.lines()
    return [
        _in_table(checks_of(line.effect)[0], line, design)
        for line, design in zip(lines, effects.designs or [""] * len(lines), strict=True)
        if line.effect is not None
    ]


@checks_of.register
def _of_pooled_table(effects: PooledEffects) -> list[Check]:
    return [
        _in_table(checks_of(line.pooled)[0], line.first) for line in effects.lines if line.pooled
    ]


@checks_of.register
def _of_model(regression: Regression) -> list[Check]:
    part = model_part(regression)
    add_hazard_checks(part, regression)
    return [Check(_model_title(regression), [part])]


@checks_of.register
def _of_pooled_model(pooled: PooledCoefficients) -> list[Check]:
    fits = regressions_of(pooled, "export_r()")
    parts, terms = [model_part(fit) for fit in fits], list(pooled.intervals().values())
    return [by_rubins_rules(_model_title(fits[0]), parts, terms, pooled.names)]


@checks_of.register
def _of_standardised(answer: Standardised) -> list[Check]:
    title = f"The {answer.title}, from {_model_title(answer.regression)}"
    if answer.imputations == 1:
        return [Check(title, [standardised_part(answer)])]
    parts = [standardised_part(part) for part in answer.parts]
    return [by_rubins_rules(title, parts, [answer.interval])]


@checks_of.register
def _of_contrast(contrast: Contrast) -> list[Check]:
    fits = regressions_of(contrast.fitted, "export_r()")
    return [contrast_check(contrast, fits, f"{contrast.title}, from {_model_title(fits[0])}")]


@checks_of.register
def _of_joint_test(test: JointTest) -> list[Check]:
    fits = regressions_of(test.fitted, "export_r()")
    return [joint_test_check(test, fits, f"The {test.title}, from {_model_title(fits[0])}")]
