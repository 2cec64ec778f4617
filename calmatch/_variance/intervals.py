"""Intervals and p-values from an estimate and its standard error."""

import math
import sys
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from calmatch._base.options import as_level

# exp() overflows above this.
_LARGEST_LOG = math.log(sys.float_info.max)


def z_statistic(estimate: float, std_error: float) -> float:
    """Return estimate / standard error, also where the latter is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(estimate, std_error))


def quantile(level: float, df: float = math.inf) -> float:
    """Return the multiple of the standard error that a two-sided interval spans."""
    upper = (1 + as_level(level)) / 2
    if df == math.inf:
        return NormalDist().inv_cdf(upper)
    from scipy.special import stdtrit

    return float(stdtrit(df, upper))


@dataclass(frozen=True, kw_only=True)
class Interval:
    """Normal or t theory. For a ratio, `linear` and `std_error` are on the log scale."""

    linear: float
    std_error: float
    is_ratio: bool = False
    df: float = math.inf
    # The range of a risk or a rate, to which the limits are cut.
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def natural(self, value: float) -> float:
        """Move a value from the scale of the standard error to that of the estimate."""
        if not self.is_ratio:
            return value
        return math.inf if value > _LARGEST_LOG else math.exp(value)

    @property
    def estimate(self) -> float:
        """The difference or ratio."""
        return self.natural(self.linear)

    def limits(self, level: float) -> tuple[float, float]:
        """Return the confidence limits, on the scale of `estimate`."""
        margin = quantile(level, self.df) * self.std_error
        low, high = np.clip([self.linear - margin, self.linear + margin], *self.bounds).tolist()
        return self.natural(low), self.natural(high)

    @property
    def implied_error(self) -> float:
        """The standard error that the 95% interval's width implies, for any kind of interval."""
        return self.std_error

    @property
    def statistic(self) -> float:
        """The number of standard errors between the estimate and no effect."""
        return z_statistic(self.linear, self.std_error)

    @property
    def p_value(self) -> float:
        """The two-sided p-value for no effect."""
        if self.df == math.inf:
            return math.erfc(abs(self.statistic) / math.sqrt(2))
        from scipy.special import stdtr

        return float(2 * stdtr(self.df, -abs(self.statistic)))


@dataclass(frozen=True, kw_only=True)
class PoissonInterval(Interval):
    """Garwood's (1936) exact limits for a count of events in some person-time.

    For d events they are the lower quantile of Gamma(d) and the upper one of Gamma(d + 1), each
    divided by the person-time.
    """

    events: float
    person_time: float

    def limits(self, level: float) -> tuple[float, float]:
        """Return the confidence limits of the rate."""
        from scipy.special import gammaincinv

        tail = (1 - as_level(level)) / 2
        low = gammaincinv(self.events, tail) if self.events else 0.0
        high = gammaincinv(self.events + 1, 1 - tail)
        return float(low) / self.person_time, float(high) / self.person_time
