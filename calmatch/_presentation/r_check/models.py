"""An outcome model, fitted again by R's own function for its family."""

import math

import numpy as np
import pandas as pd

from calmatch._base.errors import CalmatchError
from calmatch._pipeline.models.families import FAMILIES
from calmatch._pipeline.models.hazard_checks import hazard_checks
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.models.regression import Regression
from calmatch._presentation.r_check import clusters, intervals
from calmatch._presentation.r_check.designs import start_part
from calmatch._presentation.r_check.formulas import RightSide, right_side
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.people import add_rows, surv
from calmatch._presentation.r_check.r_text import string, vector

# The most ways to choose a stratum's cases that the script lists.
_MOST_CHOICES = 5_000


def family_name(model: Prepared) -> str:
    """Return the name by which the family was asked for."""
    return next(name for name, family in FAMILIES.items() if family is model.family)


def model_rows_part(model: Prepared) -> Part:
    """Redo a model's design, and export its rows, clusters and strata."""
    part = start_part(model.sample)
    add_rows(
        part,
        model.sample.study,
        model.entries,
        model.data.outcome,
        are_stretches=model.first_stretches is not None,
    )
    clusters.add_clusters(part, model.clusterings)
    if model.data.strata is not None:
        part.rows["stratum"] = pd.factorize(model.data.strata)[0] + 1
    return part


def _generalised(part: Part, regression: Regression, formula: str) -> None:
    name, link = family_name(regression.model), regression.link
    is_linear = name == "gaussian" and link == "identity"
    hc = None if regression.sandwich is None else "HC1" if is_linear else "HC0"
    start = ""
    if link in ("log", "identity", "sqrt", "inverse") and not is_linear and name != "poisson":
        # glm often finds no valid start for these links. It still goes on to its own maximum.
        part.figure("start", np.nan_to_num(regression.fit.coefficients))
        start = ", start = calmatch$start"
    if name != "negative_binomial":
        # Under a sandwich, the quasi form gives the same numbers without a warning about weights.
        is_quasi = hc is not None and name in ("binomial", "poisson")
        family = f"{'quasi' * is_quasi}{name}({string(link)})"
        clusters.write_glm(part, formula, family, more=start, hc=hc)
        return
    part.write(
        """
        fit <- MASS::glm.nb(<formula>,
          rows, weights = weights, link = <link>, method = "to_the_maximum", maxit = 100)
        """,
        formula=formula,
        link=link,
    )
    if clusters.is_survey(part):
        clusters.write_glm(part, formula, f"MASS::negative.binomial(fit$theta, {string(link)})")
    else:
        clusters.write_glm_covariance(part, hc)


def takes_errors(regression: Regression) -> str | None:
    """Say why R must take a model's errors from calmatch; None if it can compute them."""
    data, sandwich = regression.model.data, regression.sandwich
    if sandwich is None:
        return None
    if sandwich.through_weights is not None:
        return "which allow for the fit of the weights that change over time"
    if not regression.model.family.within_sets:
        return None
    counts = (
        pd.Series(data.outcome.values)
        .groupby(np.asarray(data.strata))
        .agg(["size", "sum"])
        .astype(int)
    )
    choices = max(math.comb(size, cases) for size, cases in counts.to_numpy().tolist())
    return "since R's clogit has no robust ones" if choices > _MOST_CHOICES else None


def _conditional(part: Part, regression: Regression, formula: str) -> None:
    part.packages.add("survival")
    part.write(
        """
        fit <- clogit(<formula>, rows, control = precise_cox)
        covariance <- vcov(fit, complete = FALSE)
        """,
        formula=formula,
    )
    if regression.sandwich is None or takes_errors(regression):
        return
    part.write(
        """
        # clogit gives no robust error. Each row's score compares its outcome with its chance of
        # being among the cases of its stratum.
        X <- model.matrix(fit)[, !is.na(coef(fit)), drop = FALSE]
        scores <- 0 * X
        for (members in split(seq_len(nrow(rows)), rows$stratum)) {
          y <- rows$outcome[members]
          if (all(y == y[1])) next
          choices <- combn(length(y), sum(y), tabulate, nbins = length(y))
          x <- X[members, , drop = FALSE]
          odds <- exp(t(choices) %*% scale(x, scale = FALSE) %*% na.omit(coef(fit)))
          chance <- c(choices %*% odds / sum(odds))
          scores[members, ] <- (y - chance) * sweep(x, 2, colSums(chance * x) / sum(chance))
        }
        influence <- scores %*% covariance
        """
    )
    part.write(f"covariance <- {clusters.covariance_of_influence(part)}")


def _fine_gray_rows(part: Part) -> str:
    """Stretch the follow-up of those with a competing event, and return the new left side."""
    part.write(
        """
        rows$line <- seq_len(nrow(rows))
        long <- finegray(<surv> ~ line<strata>, rows, etype = "1")
        rows <- cbind(rows[long$line, ], long[c("fgstart", "fgstop", "fgstatus", "fgwt")])
        rows$weights <- rows$weights * rows$fgwt
        """,
        surv=surv(part, "factor(status, 0:2)"),
        strata=" + strata(stratum)" * ("stratum" in part.rows),
    )
    return "Surv(fgstart, fgstop, fgstatus)"


def write_fit(part: Part, regression: Regression) -> RightSide:
    """Leave the model in `fit`, its coefficients in `beta`, and their `covariance`."""
    model, name = regression.model, family_name(regression.model)
    side = right_side(
        part,
        model.formula.terms,
        model.variables,
        model.all_rows.frame,
        model.kept,
        of_people=False,
        keeps_rows=name != "fine_gray",
    )
    more = ["strata(stratum)"] * ("stratum" in part.rows)
    if model.formula.offsets:
        part.rows["offset"] = model.data.offset
        more.append("offset(offset)")
    part.section(f"The {model.family.words} {model.formula.text}.")
    side.intercept |= model.family.distribution is None
    right = side.code(*more)
    if model.family.distribution is not None:
        _generalised(part, regression, f"outcome ~ {right}")
    elif model.family.within_sets:
        _conditional(part, regression, f"outcome ~ {right}")
    else:
        left = _fine_gray_rows(part) if name == "fine_gray" else surv(part)
        is_robust = regression.sandwich is not None
        clusters.write_cox(part, f"{left} ~ {right}", ties=model.request.ties, robust=is_robust)
    part.write("beta <- fit$coefficients")
    return side


def model_part(regression: Regression) -> Part:
    """Redo a model's design, its coefficients and their errors."""
    part = model_rows_part(regression.model)
    write_fit(part, regression)
    part.write("estimate <- beta")
    part.write("std_error <- replace(estimate, !is.na(estimate), sqrt(diag(covariance)))")
    if (infinite := np.flatnonzero(np.isinf(regression.estimates))).size:
        part.write(
            """
            infinite <- <places>  # R stops on its way to these.
            estimate[infinite] <- ifelse(abs(estimate[infinite]) > 10, estimate[infinite] * Inf, NA)
            std_error[infinite] <- NA
            """,
            places=vector(map(str, infinite + 1)),
        )
    terms = list(regression.intervals().values())
    intervals.compare_estimates(part, terms, regression.names)
    if reason := takes_errors(regression):
        if not regression.model.family.within_sets:
            part.write('show(paste0(terms, ": error, with the weights as fixed"), std_error)')
        intervals.take_error(part, f"The model's standard errors, {reason}.")
    else:
        intervals.compare_errors(part, regression.names)
    intervals.compare_intervals(part, terms, regression.names)
    return part


def add_hazard_checks(part: Part, regression: Regression) -> None:
    """Repeat check_hazards() for a Cox model of the kind that cox.zph is meant for."""
    model = regression.model
    is_plain = not model.is_weighted and model.first_stretches is None
    if family_name(model) != "cox" or not is_plain or not np.isfinite(regression.estimates).all():
        return
    try:
        table = hazard_checks(regression, "km")
    except CalmatchError:
        return
    part.section("The tests of proportional hazards.")
    part.figure("hazard_checks", table["statistic"])
    part.write(
        """
        tests <- cox.zph(fit)$table
        compare(paste0(rownames(tests), ": cox.zph"), tests[, "chisq"], calmatch$hazard_checks, 1)
        """,
    )
