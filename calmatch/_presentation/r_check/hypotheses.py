"""Contrasts and joint tests of a model's coefficients, done again by R."""

import math

import numpy as np

from calmatch._pipeline.hypotheses import Contrast, JointTest
from calmatch._pipeline.models.regression import Regression
from calmatch._presentation.r_check import intervals
from calmatch._presentation.r_check.models import family_name, model_part, takes_errors
from calmatch._presentation.r_check.part import Check, Code, Part
from calmatch._presentation.r_check.pooling import by_chi_squared, by_rubins_rules
from calmatch._presentation.r_check.r_text import number, string, vector


def _with_coefficients(regression: Regression, names: list[str]) -> Part:
    """Redo a model, and leave some of its coefficients in `b`, and their covariance in `V`."""
    part = model_part(regression)
    # The model's own numbers make way for those of what is asked of it.
    part.lines = [line.replace("calmatch$", "calmatch$model_") for line in part.lines]
    part.figures = {f"model_{name}": value for name, value in part.figures.items()}
    part.section("The coefficients in question.")
    part.write(
        """
        chosen <- match(<names>, terms)
        b <- beta[chosen]
        among_estimated <- cumsum(!is.na(beta))[chosen]
        V <- as.matrix(covariance)[among_estimated, among_estimated, drop = FALSE]
        """,
        names=vector(map(string, names)),
    )
    if takes_errors(regression):
        places = [regression.names.index(name) for name in names]
        part.figure("covariance", regression.covariance[np.ix_(places, places)].ravel())
        part.write("V[] <- calmatch$covariance")
    return part


def contrast_check(contrast: Contrast, fits: list[Regression], title: str) -> Check:
    """Sum the coefficients in each fit, and pool any imputations."""
    places = np.flatnonzero(contrast.multiples)
    parts = [_with_coefficients(fit, [contrast.fitted.names[k] for k in places]) for fit in fits]
    for part in parts:
        part.write(
            """
            multiples <- <multiples>
            estimate <- sum(multiples * b)
            std_error <- sqrt(c(multiples %*% V %*% multiples))
            """,
            multiples=vector(map(number, contrast.multiples[places])),
        )
    if len(parts) > 1:
        return by_rubins_rules(title, parts, [contrast.interval])
    intervals.compare_estimates(parts[0], [contrast.interval])
    intervals.compare_errors(parts[0])
    intervals.compare_intervals(parts[0], [contrast.interval])
    return Check(title, parts)


def _write_likelihood_ratio(part: Part, regression: Regression) -> None:
    """Fit the model again without the tested columns."""
    name = family_name(regression.model)
    part.write(
        """
        X <- model.matrix(fit)[, setdiff(which(!is.na(beta)), chosen), drop = FALSE]
        specials <- grep("^(strata|offset)[(]", rownames(attr(terms(fit), "factors")), value = TRUE)
        smaller <- update(fit, reformulate(c(<first>, if (ncol(X)) "X", specials), "."))
        """,
        first='"1"' if regression.model.family.distribution is None else '"0"',
    )
    if name == "gaussian":
        part.write("statistic <- (deviance(smaller) - deviance(fit)) / sigma(fit)^2")
    elif regression.model.family.distribution is None:
        part.write("statistic <- 2 * (tail(fit$loglik, 1) - tail(smaller$loglik, 1))")
    elif name == "negative_binomial":
        part.write("statistic <- fit$twologlik - smaller$twologlik")
    else:
        part.write("statistic <- deviance(smaller) - deviance(fit)")


def _compare_statistic(code: Code, test: JointTest, bottom_df: float) -> None:
    """Compare a chi-squared `statistic`, as F if the model's intervals use t."""
    code.figure("statistic", test.statistic)
    code.figure("p_value", test.p_value)
    code.write(
        """
        compare("statistic", statistic<per_df>, calmatch$statistic, 1)
        p_value <- pf(statistic / <df>, <df>, <bottom_df>, lower.tail = FALSE)
        compare("p-value", p_value, calmatch$p_value, 100 * p_value)
        """,
        per_df=f" / {len(test.places)}" * (bottom_df < math.inf),
        df=str(len(test.places)),
        bottom_df=number(bottom_df),
    )


def _pooled_wald(test: JointTest, parts: list[Part], title: str) -> Check:
    check = Check(title, parts)
    check.kept = "list(b = b, V = V)"
    check.figure("statistic", test.statistic)
    check.write(
        """
        # The pooled Wald test of Li, Raghunathan and Rubin (1991).
        estimates <- do.call(rbind, lapply(each, `[[`, "b"))
        within <- Reduce(`+`, lapply(each, `[[`, "V")) / length(each)
        increase <- (1 + 1 / length(each)) * mean(diag(solve(within, var(estimates))))
        b <- colMeans(estimates)
        statistic <- sum(b * solve(within, b)) / (<df> * (1 + increase))
        compare("statistic", statistic, calmatch$statistic, 1)
        """,
        df=str(len(test.places)) if " F" in test.title else "1",
    )
    check.take("The imputations, and the degrees of freedom behind the pooled p-value.")
    return check


def joint_test_check(test: JointTest, fits: list[Regression], title: str) -> Check:
    """Test the coefficients in each fit, and pool any imputations."""
    parts = [_with_coefficients(fit, [test.fitted.names[k] for k in test.places]) for fit in fits]
    is_wald, first = test.method == "wald", fits[0]
    if is_wald and len(parts) > 1:
        return _pooled_wald(test, parts, title)
    for part, fit in zip(parts, fits, strict=True):
        if is_wald:
            part.write("statistic <- sum(b * solve(V, b))")
        else:
            _write_likelihood_ratio(part, fit)
    if any(not np.array_equal(fit.estimates, first.estimates, equal_nan=True) for fit in fits):
        return by_chi_squared(title, parts, test.statistic, test.p_value, len(test.places))
    bottom_df = float(first.df[test.places[0]])
    if not is_wald:
        residual_df = len(first.model.data.weights) - len(first.fit.whitened)
        bottom_df = residual_df if first.model.family.free_dispersion else math.inf
    # Imputations that agree have the test of any one of them.
    _compare_statistic(parts[0], test, bottom_df)
    return Check(title, parts[:1])
