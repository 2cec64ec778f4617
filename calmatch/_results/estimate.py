"""An estimate with its standard error: the part that every result shares."""

import math
from typing import Any

import pandas as pd

from calmatch._inference.effects import (
    RATIOS,
    e_value,
    normal_p_value,
    normal_quantile,
    z_statistic,
)
from calmatch._results.text import Facts, number

_POPULATIONS = {"ATE": "everyone", "ATT": "the treated", "ATC": "the controls"}


class Effect:
    """A frozen estimate. A ratio is held as its logarithm, the scale of its standard error."""

    _linear: float
    std_error: float
    estimand: str
    effect: str

    def __init__(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Results are frozen, so {name!r} cannot be set.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"Results are frozen, so {name!r} cannot be deleted.")

    def __repr__(self) -> str:
        low, high = map(number, self.conf_int())
        return (
            f"<{type(self).__name__}: {self.estimand} {self._measure().lower()} "
            f"{number(self.estimate)}, 95% interval {low} to {high}>"
        )

    def _natural(self, value: float) -> float:
        return math.exp(min(value, 709)) if self.effect in RATIOS else value

    def _quantile(self, level: float) -> float:
        return normal_quantile(level)

    def _measure(self) -> str:
        return self.effect.replace("_", " ").capitalize()

    @property
    def estimate(self) -> float:
        """The difference or ratio of the arm means."""
        return self._natural(self._linear)

    @property
    def statistic(self) -> float:
        """The estimate (a ratio's logarithm) over its standard error."""
        return z_statistic(self._linear, self.std_error)

    @property
    def p_value(self) -> float:
        """The two-sided p-value for no effect."""
        return normal_p_value(self.statistic)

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
        margin = self._quantile(level) * self.std_error
        return self._natural(self._linear - margin), self._natural(self._linear + margin)

    def _e_values(self, level: float) -> tuple[float, float]:
        low, high = self.conf_int(level)
        return e_value(self.estimate), 1.0 if low <= 1 <= high else e_value(
            low if low > 1 else high
        )

    def _columns(self, level: float) -> dict[str, Any]:
        low, high = self.conf_int(level)
        return {
            "estimand": self.estimand,
            "effect": self.effect,
            "estimate": self.estimate,
            "std_error": self.std_error,
            "std_error_scale": "log" if self.effect in RATIOS else "outcome",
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
        return pd.DataFrame([self._columns(level)])

    def _estimand_in_words(self, matched_only: bool = False) -> str:
        population = _POPULATIONS[self.estimand] + (" with a match" if matched_only else "")
        return f"{self.estimand}, the average effect in {population}"

    def _findings(self, level: float) -> Facts:
        low, high = self.conf_int(level)
        return [
            (self._measure(), number(self.estimate)),
            (f"{100 * level:g}% interval", f"{number(low)} to {number(high)}"),
            (
                "Standard error",
                number(self.std_error) + " (of the logarithm)" * (self.effect in RATIOS),
            ),
            ("p-value", "< 1e-16" if self.p_value < 1e-16 else number(self.p_value, 2)),
        ]
