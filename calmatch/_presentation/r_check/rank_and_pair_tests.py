"""The log-rank test and McNemar's, done again by R."""

import numpy as np

from calmatch._pipeline.models.logrank import LogRankResult
from calmatch._pipeline.models.prepare import Prepared
from calmatch._pipeline.pair_tests import McNemarResult
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.rows.entries import entries_of
from calmatch._pipeline.rows.listed import listed_rows
from calmatch._pipeline.sample import Sample
from calmatch._presentation.r_check import clusters
from calmatch._presentation.r_check.designs import start_part
from calmatch._presentation.r_check.models import model_rows_part
from calmatch._presentation.r_check.part import Part
from calmatch._presentation.r_check.people import add_rows, surv


def _compare_chi_squared(part: Part, statistic: float, p_value: float, is_redone: bool) -> None:
    """Compare R's chi-squared `statistic`, or else go on with ours, and its p-value."""
    if is_redone:
        part.write('compare("chi-squared", statistic, calmatch$statistic, 1)')
    else:
        part.write("statistic <- calmatch$statistic")
    part.figure("statistic", statistic)
    part.figure("p_value", p_value)
    part.write(
        """
        p_value <- pchisq(statistic, 1, lower.tail = FALSE)
        compare("p-value", p_value, calmatch$p_value, 100 * p_value)
        """
    )


def logrank_part(test: LogRankResult, model: Prepared, is_robust: bool) -> Part:
    """Use survdiff where it applies, and otherwise a Cox model's score test."""
    part = model_rows_part(model)
    formula = f"{surv(part)} ~ treated" + " + strata(stratum)" * ("stratum" in part.rows)
    part.section(f"The {test.method}.")
    if is_robust:
        part.write(
            """
            at_zero <- coxph(<formula>, rows, weights = weights, ties = "breslow",
              robust = FALSE, init = 0, iter.max = 0)
            influence <- as.matrix(residuals(at_zero, "score") * rows$weights)
            """,
            formula=formula,
        )
        part.write(f"statistic <- sum(influence)^2 / c({clusters.covariance_of_influence(part)})")
        if model.weight_influence is not None:
            part.take("THE STATISTIC ITSELF, whose variance allows for the fit of the weights.")
            part.write('show("chi-squared, with the weights as fixed", statistic)')
    elif "entry" in part.rows:
        part.write(
            """
            # survdiff takes no late entry. The score test under exact ties is the same test.
            statistic <- coxph(<formula>, rows, ties = "exact", init = 0, iter.max = 0)$score
            """,
            formula=formula,
        )
    else:
        part.write(f"statistic <- survdiff({formula}, rows)$chisq")
    _compare_chi_squared(part, test.statistic, test.p_value, model.weight_influence is None)
    return part


def mcnemar_part(test: McNemarResult, sample: Sample, rows: AnalysisRows) -> Part:
    """Cross the two outcomes of each whole pair."""
    part, entries = start_part(sample), entries_of(sample, True)
    add_rows(part, rows.study, entries, listed_rows(rows, entries).outcome)
    part.rows["pair"] = np.asarray(entries.sets)
    part.section("McNemar's test.")
    part.figure("pairs", [test.treated_only, test.control_only])
    part.figure("exact_p_value", test.exact_p_value)
    part.write(
        """
        pairs <- merge(subset(rows, treated == 1), subset(rows, treated == 0), by = "pair")
        cells <- table(factor(pairs$outcome.x, 0:1), factor(pairs$outcome.y, 0:1))
        discordant <- c(cells["1", "0"], cells["0", "1"])
        compare(paste("events in only the", c("treated", "control")), discordant, calmatch$pairs)
        exact_p_value <- if (any(discordant > 0)) binom.test(discordant)$p.value else 1
        compare("exact p-value", exact_p_value, calmatch$exact_p_value)
        statistic <- if (any(discordant > 0)) mcnemar.test(cells)$statistic else 0
        """
    )
    _compare_chi_squared(part, test.statistic, test.p_value, True)
    return part
