"""A matched sample with the weights, tables and columns of MatchIt."""

import numpy as np
import pandas as pd

from calmatch._base.arrays import Floats, Ints, take
from calmatch._base.by_arm import FOCAL_ARMS
from calmatch._base.errors import CalmatchError, as_unavailable
from calmatch._base.types import TableLike
from calmatch._designs.pairs import PairMatcher
from calmatch._inputs.cohort import Weighting
from calmatch._pipeline.rows.matched_data import rows_with_columns
from calmatch._rcompat.matchit_summary import MatchitSummary, summarise
from calmatch._results.sample import MatchedSample


class MatchitSample(MatchedSample):
    """The `MatchedSample` that `matchit` makes, with MatchIt's outputs added."""

    _SCORE_NAME = "distance"

    def _matchit_weights(self) -> Floats:
        """Return MatchIt's `weights`, which leave out any s_weights."""
        weights, sampling = self._study.matching.row_weights(), self._study.cohort.weights
        apart = self._study.cohort.weighting is Weighting.ON_TOP
        return weights / sampling if apart and sampling is not None else weights

    @property
    def weights(self) -> pd.Series:
        """Each row's weight. After pair matching the partners' average 1, before any s_weights."""
        return self._study.cohort.series(self._matchit_weights(), "weights", 0.0)

    @property
    def distance(self) -> pd.Series | None:
        """MatchIt's name for `score`."""
        return None if self.score is None else self.score.rename("distance")

    @property
    def discarded(self) -> pd.Series:
        """Whether each row was discarded for lying outside the common support."""
        return (self.status == "trimmed").rename("discarded")

    def _sets(self) -> tuple[Ints, Ints, Floats]:
        if self.estimand == "ATE" and self._study.matching.source is not None:
            raise CalmatchError(
                "For the ATE every unit leads a set of its own. Use pairs() or matched_data()."
            )
        return self._record.listed_pairs()

    @property
    def match_matrix(self) -> pd.DataFrame:
        """One row for each focal unit, with its partners' labels in the order obtained."""
        with as_unavailable():
            cohort, (focal, matched, _) = self._study.cohort, self._sets()
        rows = np.flatnonzero(cohort.treated == FOCAL_ARMS[self.estimand][0])
        numbers = np.arange(len(focal)) - focal.searchsorted(focal)
        width = (
            self._record.recipe.ratio
            if isinstance(self._record.recipe, PairMatcher)
            else numbers.max() + 1
        )
        labels = np.full((len(rows), width), None, dtype=object)
        labels[rows.searchsorted(focal), numbers] = cohort.labels_of(matched).to_flat_index()
        return pd.DataFrame(labels, cohort.labels_of(rows), dtype=object)

    def _matched_data(self, data: TableLike) -> pd.DataFrame:
        study, weights = self._study, self._study.matching.row_weights()
        rows = np.flatnonzero(weights > 0)
        added = {
            "distance": take(study.scores(), rows),
            "weights": weights[rows],
            "subclass": take(study.subclasses, rows),
        }
        return rows_with_columns(study, None, rows, added, data)

    def summary(self) -> MatchitSummary:
        """Return MatchIt's tables of balance and of sample sizes.

        Returns
        -------
        str
            With the tables as its attributes ``sum_all``, ``sum_matched`` and ``nn``.
        """
        return summarise(self._record)
