"""The propensity score, fitted again by glm."""

from calmatch._designs.study import Study
from calmatch._inputs.cohort import Cohort
from calmatch._inputs.formula.evaluate import Evaluator
from calmatch._inputs.formula.terms import expand, split_formula
from calmatch._presentation.r_check.formulas import RightSide, matrix_side, right_side
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.people import units_of
from calmatch._presentation.r_check.r_text import string


def covariates(part: Part, cohort: Cohort) -> RightSide:
    """Export the covariates of a design, as the terms of its formula if it has one."""
    units, design = units_of(cohort), cohort.model.design if cohort.model else cohort.design
    assert design is not None
    if cohort.formula is None or cohort.data is None:
        return matrix_side(part, design, units, of_people=True)
    names = [name for name in map(str, cohort.data) if cohort.roles.get(name) == "covariate"]
    terms = expand(split_formula(cohort.formula).right, names)
    if cohort.frequency is not None and any(
        node.kind != "name" for node in terms.expressions.values()
    ):
        # A spline's knots then depend on the frequencies.
        part.take("The columns of the score's model matrix.")
        return matrix_side(part, design, units, of_people=True)
    values = Evaluator(cohort.data).evaluate_terms(terms)
    return right_side(part, terms, values, cohort.data, cohort.positions(units), of_people=True)


def _is_a_plain_glm(study: Study) -> bool:
    cohort, score = study.cohort, study.score
    assert score is not None
    has_offset = cohort.model is not None and cohort.model.has_offset
    is_fitted = score.fit is not None or cohort.model is not None
    return is_fitted and not has_offset and cohort.lasso is None and score.penalty is None


def check_score(part: Part, study: Study, *, stops_as_glm: bool = False) -> None:
    """Fit the score again. matchit() `stops_as_glm` does, a little before the maximum."""
    cohort, score, units = study.cohort, study.score, units_of(study.cohort)
    if score is None:
        return
    part.people["score"] = score.shown()[units]
    if not _is_a_plain_glm(study):
        part.take(f"The propensity score ({score.description}).")
        return
    part.section("The propensity score.")
    options, compared = "", ""
    left_out = score.fit is not None and score.fit.weights is not None and score.fit.weights == 0
    if score.fitting_rows is not None:
        part.people["fits_score"] = score.fitting_rows[units]
        part.take("Which rows were set apart to fit the score.")
        options += ", subset = fits_score"
    elif left_out is not False and left_out.any():
        part.people["fits_score"] = ~left_out[units]
        options, compared = ", subset = fits_score", "[people$fits_score]"
    if "sampling_weights" in part.people:
        options += ", weights = sampling_weights / mean(sampling_weights)"
    part.write(
        """
        score_model <- glm(treated ~ <terms>,
          <family>(<link>), people<options>)
        score <- predict(score_model, <rows>type = <type>)
        compare_all("propensity scores", score<compared>, people$score<compared>)
        """,
        terms=covariates(part, cohort).code(),
        family="quasibinomial" if "sampling_weights" in part.people else "binomial",
        link=string(score.link),
        options=options + ("" if stops_as_glm else ", method = to_the_maximum"),
        type=string("link" if score.shown_as_is else "response"),
        rows="people, " * ("fits_score" in part.people),
        compared=compared,
    )
