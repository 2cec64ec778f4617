"""What every matching result offers: weights, pairs, Table 1, plots and the report."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, take
from calmatch._base.errors import CalmatchError, DataWarning, warn
from calmatch._base.files import write_atomically
from calmatch._inference.effects import RATIOS
from calmatch._inputs import limits
from calmatch._inputs.columns import aligned_frames
from calmatch._inputs.design import as_variable
from calmatch._inputs.options import as_amount
from calmatch._inputs.sample import Sample
from calmatch._matching.sets import MatchSets, count_pairs, list_pairs
from calmatch._results import plots, report
from calmatch._results.balance import balance_table
from calmatch._results.effect import Effect
from calmatch._results.text import Description, html_table, html_warnings

_SCORE_LABEL = "propensity score"


class MatchedEffect(Effect, ABC):
    """An estimate together with the matched sample behind it."""

    _sample: Sample
    warnings: tuple[str, ...]
    seed: int | None

    @abstractmethod
    def _row_weights(self) -> Floats:
        """Return each sample row's weight, frequency included."""

    @abstractmethod
    def _row_scores(self) -> Floats | None:
        """Return each sample row's score, if matching used one."""

    @abstractmethod
    def _match_sets(self) -> list[MatchSets]:
        """Return the match sets, in sample rows."""

    @abstractmethod
    def _describe(self, level: float) -> Description:
        """Put the result in words."""

    @abstractmethod
    def _caliper_grid(self) -> tuple[float, Floats, str]:
        """Return the chosen caliper, some widths around it, and their unit."""

    @abstractmethod
    def _at_width(self, width: float) -> tuple[Effect, float]:
        """Match again at another caliper; return the effect and how many are unmatched."""

    def _require_matches(self) -> Floats:
        weights = self._row_weights()
        if not weights.any():
            raise CalmatchError(
                "Nobody was matched, so there is nothing to show. Relax the caliper."
            )
        return weights

    def _pair_rows(self, limit: float | None = None) -> tuple[Ints, Ints, Floats]:
        """List the pairs once. With no `limit`, a list that the caller allowed earlier serves."""
        listed = self.__dict__.get("_pairs")
        if listed is None or len(listed[0]) > (limit or np.inf):
            sets, weights = self._match_sets(), self._sample.frequency
            self.__dict__["_pairs"] = list_pairs(sets, weights, limit or limits.PAIRS)
        return self.__dict__["_pairs"]

    def _treated_and_control(self, focal: Ints, matched: Ints) -> tuple[Ints, Ints]:
        is_treated = self._sample.treated[focal]
        return np.where(is_treated, focal, matched), np.where(is_treated, matched, focal)

    @property
    def n_pairs(self) -> int:
        """The number of matched pairs, counted without listing them."""
        return count_pairs(self._match_sets())

    @property
    def unit_weights(self) -> pd.Series:
        """Each row's weight in its arm's mean, on the caller's index; 0 for unused rows."""
        return self._sample.series(self._row_weights(), "weights", 0.0)

    @property
    def score(self) -> pd.Series | None:
        """The propensity score on the caller's index; None if matching used none."""
        scores = self._row_scores()
        return None if scores is None else self._sample.series(scores, "score", np.nan)

    def pairs(self, max_pairs: int = limits.PAIRS) -> pd.DataFrame:
        """List the matched pairs.

        Parameters
        ----------
        max_pairs : int
            Refuse, before building anything, if there are more pairs than this.

        Returns
        -------
        pandas.DataFrame
            ``treated`` and ``control`` hold index labels. The mean difference under ``weight``
            is the unadjusted estimate. For the ATE a pair appears once for each unit that
            sought it.
        """
        limit = max_pairs if max_pairs == np.inf else as_amount("max_pairs", max_pairs)
        focal, matched, weights = self._pair_rows(limit)
        treated, control = (
            self._sample.labels(rows).to_flat_index()
            for rows in self._treated_and_control(focal, matched)
        )
        return pd.DataFrame({"treated": treated, "control": control, "weight": weights})

    def matched_data(self) -> pd.DataFrame:
        """Return the rows that carry weight, for further models.

        Returns
        -------
        pandas.DataFrame
            The caller's columns and index, with ``weights`` and ``score`` added. If the data
            already have such a column, ours takes the prefix ``calmatch_``, with a warning.
        """
        sample, weights = self._sample, self._row_weights()
        rows = np.flatnonzero(weights > 0)
        if sample.data is not None:
            frame = sample.data.iloc[sample.positions(rows)].copy()
        else:
            columns = {
                sample.outcome_name: sample.outcome,
                sample.treatment_name: sample.treated.astype(int),
                **sample.stratum_variables,
                **sample.variables(),
            }
            frame = pd.DataFrame({k: v[rows] for k, v in columns.items()}, sample.labels(rows))
        for wanted, values in (("weights", weights), ("score", self._row_scores())):
            if values is None:
                continue
            name = wanted
            while name in frame.columns:
                name = f"calmatch_{name}"
            if name != wanted:
                warn(DataWarning, f"The data have a column {wanted!r}, so ours is named {name!r}.")
            frame[name] = values[rows]
        return frame

    def balance(self, covariates: Any = None) -> pd.DataFrame:
        """Compare the arms before and after matching (Table 1).

        Parameters
        ----------
        covariates : DataFrame or array, optional
            More columns to compare, with the caller's rows. Useful after matching on a score.

        Returns
        -------
        pandas.DataFrame
            One row for each covariate or factor level. The columns ``mean_treated``,
            ``mean_control``, ``sd_treated``, ``sd_control``, ``smd``, ``variance_ratio`` and
            ``ks`` each end in ``_before`` and ``_after``. ``smd_denominator`` holds the SD that
            standardises both differences, and ``attrs["smd_denominator"]`` names it.
        """
        sample, scores = self._sample, self._row_scores()
        variables = sample.variables()
        if covariates is not None:
            rows = pd.Series(0, sample.index)
            frame = aligned_frames(data=rows, covariates=covariates)["covariates"]
            for name, column in frame.iloc[sample.positions(slice(None))].items():
                variables[str(name)] = as_variable(column)
        if scores is not None:
            label = _SCORE_LABEL + " (matched on)" * (_SCORE_LABEL in variables)
            variables = {label: scores} | variables
        weights = self._require_matches()
        return balance_table(variables, sample.treated, weights, sample.frequency, self.estimand)

    def sensitivity(self, widths: Sequence[float] | None = None) -> pd.DataFrame:
        """Estimate the effect again at other caliper widths.

        Parameters
        ----------
        widths : sequence of float, optional
            In the unit of the chosen caliper. By default, from an eighth to eight times it.

        Returns
        -------
        pandas.DataFrame
            ``width``, ``estimate``, 95% ``conf_low`` and ``conf_high``, the number
            ``unmatched``, and ``chosen``. A width that gives no estimate has NaN.
        """
        chosen, grid, _ = self._caliper_grid()
        asked = grid if widths is None else [as_amount("width", w, zero=True) for w in widths]
        rows = []
        for width in sorted({*asked, chosen}):
            try:
                effect, unmatched = self._at_width(width)
                rows.append(
                    (width, effect.estimate, *effect.conf_int(), unmatched, width == chosen)
                )
            except CalmatchError:
                rows.append((width, np.nan, np.nan, np.nan, np.nan, False))
        names = ["width", "estimate", "conf_low", "conf_high", "unmatched", "chosen"]
        return pd.DataFrame(rows, columns=pd.Index(names))

    def plot_balance(self, ax: Any = None, covariates: Any = None) -> Any:
        """Draw a love plot of `balance`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.
        covariates : DataFrame or array, optional
            As in `balance`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.love_plot(self.balance(covariates), ax)

    def plot_overlap(self, ax: Any = None) -> Any:
        """Draw each arm's scores before and after matching.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        sample, name, values = self._sample, "Propensity score", self._row_scores()
        if values is None:
            # Matching on covariates has no score; by R's convention the first column leads.
            assert sample.design is not None
            name, values = sample.design.names[0], sample.design.matrix[:, 0]
        before = np.ones(len(values)) if sample.frequency is None else sample.frequency
        return plots.overlap_plot(values, sample.treated, before, self._require_matches(), name, ax)

    def plot_sensitivity(self, ax: Any = None, widths: Sequence[float] | None = None) -> Any:
        """Draw `sensitivity`, with the chosen caliper marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.
        widths : sequence of float, optional
            As in `sensitivity`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        measure = f"{self._measure()} ({self.estimand})"
        return plots.sensitivity_plot(
            self.sensitivity(widths), self._caliper_grid()[2], measure, self.effect in RATIOS, ax
        )

    def report(self, path: str | os.PathLike[str] | None = None, level: float = 0.95) -> str:
        """Build a self-contained HTML report.

        Parameters
        ----------
        path : path, optional
            Where to write it.
        level : float
            The confidence level of the estimate's interval.

        Returns
        -------
        str
            The page.
        """
        page = report.render(self, self._describe(level))
        if path is not None:
            write_atomically({path: page})
        return page

    def _repr_html_(self) -> str:
        words = self._describe(0.95)
        table = html_table(words.findings + words.settings)
        return f"<div><b>{escape(words.title)}</b>{table}{html_warnings(self.warnings)}</div>"

    def _by_arm(self, label: str, rows: Any) -> tuple[str, float, float]:
        """Count some sample rows by arm, for the table of who was included."""
        treated = take(self._sample.treated, rows)
        return label, int(np.count_nonzero(treated)), int(np.count_nonzero(~treated))
