"""The public results of the log-rank test and McNemar's, which remember their rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from calmatch._base.errors import CalmatchError
from calmatch._base.frozen import Frozen
from calmatch._pipeline import pair_tests
from calmatch._pipeline.models import logrank
from calmatch._pipeline.rows.analysis_rows import AnalysisRows
from calmatch._pipeline.sample import Sample
from calmatch._results.exportable import Exportable

if TYPE_CHECKING:
    from calmatch._presentation.r_check.part import Check

_NO_ROWS = "This test has no rows to export. Use the result that the sample's own method gave."


@dataclass(frozen=True)
class LogRankResult(logrank.LogRankResult, Exportable):
    """The result of `MatchedSample.logrank`.

    Attributes
    ----------
    statistic : float
        Chi-squared on one degree of freedom; over imputations, F.
    p_value : float
        Two-sided.
    method : str
        Which test it is.
    warnings : tuple of str
        The text of each warning that the design and the test raised.
    """

    # Over imputations, each one's own test.
    _parts: Sequence["LogRankResult"] = field(default=(), repr=False, compare=False)

    def __r_checks__(self) -> "list[Check]":
        from calmatch._presentation.r_check.part import Check
        from calmatch._presentation.r_check.pooling import by_chi_squared
        from calmatch._presentation.r_check.rank_and_pair_tests import logrank_part

        if self._parts:
            checks = [test.__r_checks__()[0] for test in self._parts]
            parts = [check.parts[0] for check in checks]
            return [by_chi_squared(checks[0].title, parts, self.statistic, self.p_value)]
        if self._model is None:
            raise CalmatchError(_NO_ROWS)
        part = logrank_part(self, self._model, self._robust)
        return [Check(f"{self._model.formula.outcome}: {self.method}", [part])]


class McNemarResult(Frozen, pair_tests.McNemarResult, Exportable):
    """McNemar's test of no effect on a 0/1 outcome.

    Attributes
    ----------
    treated_only, control_only : int
        The pairs in which only that unit had the event.
    statistic, p_value : float
        With the continuity correction, as R's ``mcnemar.test`` has by default.
    exact_p_value : float
        From the binomial distribution, which is the one to report for few discordant pairs.
    """

    _basis: tuple[Sample, AnalysisRows] | None = None

    def __r_checks__(self) -> "list[Check]":
        from calmatch._presentation.r_check.part import Check
        from calmatch._presentation.r_check.rank_and_pair_tests import mcnemar_part

        if self._basis is None:
            raise CalmatchError(_NO_ROWS)
        sample, rows = self._basis
        return [Check(f"{rows.outcome.name}: McNemar's test", [mcnemar_part(self, sample, rows)])]


def mcnemar_result(sample: Sample, rows: AnalysisRows) -> McNemarResult:
    """Test some pairs. The result stays the tuple that was released, with its rows beside it."""
    result = McNemarResult(*pair_tests.mcnemar(rows))
    vars(result)["_basis"] = sample, rows
    return result
