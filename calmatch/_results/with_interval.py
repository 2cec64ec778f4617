"""An estimate with its interval: the part that every result shares."""

from typing import TypeVar

import pandas as pd

from calmatch._base.frozen import Frozen, Holder
from calmatch._base.wording import number
from calmatch._pipeline.findings import Answer
from calmatch._presentation.tidy import TidyRow, answer_row
from calmatch._results.exportable import Exportable
from calmatch._variance.intervals import Interval

_Answer = TypeVar("_Answer", bound=Answer)


class Estimate(Frozen, Holder[_Answer], Exportable):
    """A frozen estimate."""

    @property
    def _interval(self) -> Interval:
        return self._record.interval

    def __repr__(self) -> str:
        low, high = map(number, self.conf_int())
        return (
            f"<{type(self).__name__}: {self.estimand} {self._record.title} "
            f"{number(self.estimate)}, 95% interval {low} to {high}>"
        )

    @property
    def estimand(self) -> str:
        """Whom the effect describes: "ATT", "ATE" or "ATC"."""
        return self._record.estimand

    @property
    def effect(self) -> str:
        """The effect measure, such as "difference" or "risk_ratio"."""
        return self._record.effect

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that the analysis raised."""
        return tuple(dict.fromkeys(self._record.warnings))

    @property
    def estimate(self) -> float:
        """The difference or ratio."""
        return self._interval.estimate

    @property
    def std_error(self) -> float:
        """The standard error; for a ratio, that of its logarithm."""
        return self._interval.std_error

    @property
    def statistic(self) -> float:
        """The number of standard errors between the estimate and no effect."""
        return self._interval.statistic

    @property
    def p_value(self) -> float:
        """The two-sided p-value for no effect."""
        return self._interval.p_value

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        tuple of float
            The low and high limits, on the scale of `estimate`.
        """
        return self._interval.limits(level)

    def _row(self, level: float) -> TidyRow:
        return answer_row(self._record, level)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Return the result as one row.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``p_value`` and more.
        """
        return pd.DataFrame([self._row(level)])
