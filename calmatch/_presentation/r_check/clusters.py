"""How R sums the rows' influence: by row, by cluster, or by a survey's design."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calmatch._inputs.clusters import Clusters
from calmatch._presentation.r_check.part import Part


def add_clusters(part: Part, clusterings: Sequence[Clusters]) -> None:
    """Export each row's clusters. Without any, each row is its own."""
    part.rows["cluster"] = np.arange(len(part.places)) + 1
    for name, clusters in zip(("cluster", "cluster_2"), clusterings, strict=False):
        part.rows[name] = pd.factorize(clusters.codes)[0] + 1
        if clusters.strata is not None:
            strata = clusters.strata[clusters.codes]
            part.rows["survey_stratum"] = strata + 1
            part.rows["psus_in_stratum"] = np.bincount(clusters.strata)[strata]


def is_survey(part: Part) -> bool:
    """Tell whether the rows are a survey's."""
    return "survey_stratum" in part.rows


def write_survey_design(part: Part) -> None:
    """Make the survey package's `design` of the rows."""
    part.packages.add("survey")
    part.write(
        """
        design <- svydesign(~cluster, strata = ~survey_stratum, weights = ~weights, data = rows)
        design$fpc$sampsize[] <- rows$psus_in_stratum  # As after subset(), PSUs without rows count.
        """
    )


def covariance_of_influence(part: Part, *, bessel: bool = False) -> str:
    """Return R code for the covariance, given a matrix `influence` with a row for each row."""
    if is_survey(part):
        write_survey_design(part)
        return "vcov(svytotal(as.matrix(influence / rows$weights), design))"
    factor = " * length(unique(by)) / (length(unique(by)) - 1)" * bessel
    part.write(f"summed <- function(by) crossprod(rowsum(influence, by)){factor}")
    if "cluster_2" in part.rows:
        return "with(rows, summed(cluster) + summed(cluster_2) - summed(paste(cluster, cluster_2)))"
    return "summed(rows$cluster)"


def write_glm(
    part: Part, formula: str, family: str, *, more: str = "", hc: str | None = "HC0"
) -> None:
    """Leave a generalised linear model in `fit`, and its covariance in `covariance`.

    `hc` is the type of the sandwich; None asks for the model's own covariance.
    """
    if is_survey(part):
        write_survey_design(part)
        code = (
            "fit <- svyglm(<formula>,\n  design, family = <family>, method = to_the_maximum<more>)"
        )
    elif family == 'gaussian("identity")':
        code = "fit <- lm(<formula>,\n  rows, weights = weights)"
    else:
        code = "fit <- glm(<formula>,\n  <family>, rows, weights = weights, "
        code += "method = to_the_maximum<more>)"
    part.write(code, formula=formula, family=family, more=more)
    write_glm_covariance(part, hc)


def write_glm_covariance(part: Part, hc: str | None) -> None:
    """Leave the covariance of `fit` in `covariance`, without any redundant terms."""
    if hc is None or is_survey(part):
        part.write("covariance <- vcov(fit, complete = FALSE)")
        return
    part.packages.add("sandwich")
    clusters = 'rows[c("cluster", "cluster_2")]' if "cluster_2" in part.rows else "rows$cluster"
    part.write(f'covariance <- vcovCL(fit, cluster = {clusters}, type = "{hc}")')


def write_cox(part: Part, formula: str, *, ties: str = "efron", robust: bool = True) -> None:
    """Leave a Cox model in `fit`, and its covariance in `covariance`."""
    is_simple = robust and not is_survey(part) and "cluster_2" not in part.rows
    part.write(
        """
        fit <- coxph(<formula>,
          rows, weights = weights, ties = "<ties>", <variance>, control = precise_cox)
        """,
        formula=formula,
        ties=ties,
        variance="cluster = cluster" if is_simple else "robust = FALSE",
    )
    if is_simple or not robust:
        part.write("covariance <- vcov(fit, complete = FALSE)")
        return
    part.write('influence <- as.matrix(residuals(fit, "dfbeta", weighted = TRUE))')
    part.write("influence <- influence[, !is.na(coef(fit)), drop = FALSE]")
    part.write(f"covariance <- {covariance_of_influence(part)}")
