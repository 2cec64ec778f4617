"""The results of a model's test() and contrast()."""

import pandas as pd

from calmatch._base.frozen import Frozen, Holder
from calmatch._base.wording import number
from calmatch._pipeline.hypotheses import Contrast, JointTest
from calmatch._results.exportable import Exportable
from calmatch._results.with_interval import Estimate


class JointTestResult(Frozen, Holder[JointTest], Exportable):
    """A test that several coefficients are all 0, by `RegressionResult.test`."""

    def __repr__(self) -> str:
        return (
            f"<JointTestResult: statistic {number(self.statistic)}, df {self.df}, "
            f"p = {self.p_value:.3g} ({self.method})>"
        )

    @property
    def statistic(self) -> float:
        """Chi-squared or F, as `method` says."""
        return self._record.statistic

    @property
    def df(self) -> int:
        """The number of coefficients that were tested. A redundant one does not count."""
        return len(self._record.places)

    @property
    def p_value(self) -> float:
        """The p-value."""
        return self._record.p_value

    @property
    def method(self) -> str:
        """Which test it is."""
        return self._record.title

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The names of the coefficients that were tested."""
        return tuple(self._record.fitted.names[k] for k in self._record.places)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that the design, the fit and the test raised."""
        return tuple(dict.fromkeys(self._record.warnings))

    def tidy(self) -> pd.DataFrame:
        """Return the test as one row.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df``, ``p_value`` and ``method``.
        """
        names = ("statistic", "df", "p_value", "method")
        return pd.DataFrame([{name: getattr(self, name) for name in names}])


class ContrastResult(Estimate[Contrast]):
    """A sum of a model's coefficients, by `RegressionResult.contrast`."""

    def __repr__(self) -> str:
        low, high = map(number, self.conf_int())
        name = f"exp({self._record.title})" if self._interval.is_ratio else self._record.title
        return f"<ContrastResult: {name} = {number(self.estimate)}, 95% interval {low} to {high}>"

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Return the contrast as one row.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of `RegressionResult.tidy`.
        """
        low, high = self.conf_int(level)
        row = {"term": self._record.title, "estimate": self.estimate, "std_error": self.std_error}
        row |= {"statistic": self.statistic, "p_value": self.p_value}
        return pd.DataFrame([row | {"conf_low": low, "conf_high": high}])
