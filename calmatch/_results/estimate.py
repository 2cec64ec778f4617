"""An estimate with its interval: the part that every result shares."""

import pandas as pd

from calmatch._base.frozen import Frozen
from calmatch._base.wording import Facts, number, p_value_in_words
from calmatch._variance.intervals import Interval

Row = dict[str, str | float | None]


class Estimate(Frozen):
    """A frozen estimate."""

    def __init__(self, interval: Interval, estimand: str, effect: str, warnings: list[str]) -> None:
        self._interval, self._estimand, self._effect = interval, estimand, effect
        self._warnings = tuple(dict.fromkeys(warnings))

    def __repr__(self) -> str:
        low, high = map(number, self.conf_int())
        return (
            f"<{type(self).__name__}: {self.estimand} {self._measure().lower()} "
            f"{number(self.estimate)}, 95% interval {low} to {high}>"
        )

    def _measure(self) -> str:
        return self.effect.replace("_", " ").capitalize()

    @property
    def estimand(self) -> str:
        """Whom the effect describes: "ATT", "ATE" or "ATC"."""
        return self._estimand

    @property
    def effect(self) -> str:
        """The effect measure, such as "difference" or "risk_ratio"."""
        return self._effect

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that the analysis raised."""
        return self._warnings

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

    def _row(self, level: float) -> Row:
        low, high = self.conf_int(level)
        return {
            "estimand": self.estimand,
            "effect": self.effect,
            "estimate": self.estimate,
            "std_error": self.std_error,
            "std_error_scale": "log" if self._interval.is_ratio else "outcome",
            "statistic": self.statistic,
            "p_value": self.p_value,
            "conf_low": low,
            "conf_high": high,
            "conf_level": level,
        }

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

    def _findings(self, level: float) -> Facts:
        low, high = self.conf_int(level)
        scale = " (of the logarithm)" if self._interval.is_ratio else ""
        return [
            (self._measure(), number(self.estimate)),
            (f"{100 * level:g}% interval", f"{number(low)} to {number(high)}"),
            ("Standard error", number(self.std_error) + scale),
            ("p-value", p_value_in_words(self.p_value)),
        ]
