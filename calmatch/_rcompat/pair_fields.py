"""The fields of R's "Match" class that list pairs. They are built when first read."""

from typing import Any, ClassVar

import numpy as np

from calmatch._base.arrays import Floats, Ints, total
from calmatch._base.errors import import_extra
from calmatch._rcompat.fields import RFields, RList, to_r_value
from calmatch._results.matched import MatchedEffect

MATCH_FIELDS = (
    "est", "se", "est.noadj", "se.standard", "se.cond", "mdata", "index.treated", "index.control",
    "index.dropped", "weights", "orig.nobs", "orig.wnobs", "orig.treated.nobs", "nobs", "wnobs",
    "caliper", "ecaliper", "exact", "ndrops", "ndrops.matches", "MatchLoopC", "version", "estimand",
)  # fmt: skip


class PairFields(MatchedEffect, RFields):
    """Positions are 0-based here, and 1-based after `to_r`."""

    _FIELDS: ClassVar[tuple[str, ...]] = MATCH_FIELDS
    _R_CLASS = "Match"

    def _r_positions(self, rows: Ints) -> Ints:
        return self._sample.positions(rows)

    def _r_matrix(self) -> Floats:
        """Return the X that R would have matched on."""
        scores = self._row_scores()
        if scores is not None:
            return scores[:, None]
        assert self._sample.design is not None
        return self._sample.design.matrix

    def _treated_weight(self) -> float:
        return total(self._sample.treated, self._sample.frequency)

    def _sides(self) -> tuple[Ints, Ints]:
        return self._treated_and_control(*self._pair_rows()[:2])

    @property
    def index_treated(self) -> Ints:
        """The position of each pair's treated unit."""
        return self._r_positions(self._sides()[0])

    @property
    def index_control(self) -> Ints:
        """The position of each pair's control."""
        return self._r_positions(self._sides()[1])

    @property
    def pair_weights(self) -> Floats:
        """The weight of each pair."""
        return self._pair_rows()[2].copy()

    @property
    def mdata(self) -> RList:
        """Y, Tr and X of the pairs' treated units, followed by their controls."""
        rows, matrix = np.concatenate(self._sides()), self._r_matrix()
        return RList({
            "Y": self._sample.outcome[rows],
            "Tr": self._sample.treated[rows] * 1.0,
            "X": matrix[rows].reshape(2, -1) if matrix.shape[1] == 1 else matrix[rows],
            "orig.weighted.treated.nobs": self._treated_weight(),
        })  # fmt: skip

    @property
    def MatchLoopC(self) -> Floats:
        """One row for each pair: focal unit, match, weight, treated unit and control."""
        focal, matched, weights = self._pair_rows()
        columns = [*map(self._r_positions, (focal, matched)), weights]
        columns += [self.index_treated, self.index_control]
        if self.ecaliper is not None:
            columns.append(np.where(np.arange(len(focal)) == 0, self.ndrops_matches, 0))
        return np.column_stack(columns)

    def _r_fields(self) -> dict[str, Any]:
        fields = {name: self.pair_weights if name == "weights" else self[name] for name in self}
        for name in ("index.treated", "index.control", "index.dropped"):
            if fields.get(name) is not None:
                fields[name] = fields[name] + 1
        if "MatchLoopC" in fields:
            fields["MatchLoopC"][:, [0, 1, 3, 4]] += 1
            fields["est"] = np.array([[fields["est"]]])
        return fields

    def to_r(self) -> Any:
        """Convert to an R object on which Matching's ``summary`` and ``MatchBalance`` work.

        Returns
        -------
        rpy2.robjects.ListVector
            Of class "Match" ("Matchby" for that result), with 1-based positions and with
            ``weights`` holding one weight for each pair.
        """
        robjects = import_extra("rpy2.robjects", "r")
        self._require_matches()
        converted = to_r_value(self._r_fields())
        converted.do_slot_assign("class", to_r_value(self._R_CLASS))
        return robjects.ListVector(converted)
