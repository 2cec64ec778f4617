"""The result of estimate_many(): a table of effects, its forest plot and its report."""

from collections.abc import Callable
from typing import Generic, TypeVar

import pandas as pd

from calmatch._base.frozen import Frozen, Holder
from calmatch._pipeline.many import Effects
from calmatch._pipeline.sample import Sample
from calmatch._presentation.across_designs import designs_frame, designs_summary
from calmatch._presentation.descriptions import describe_effects
from calmatch._presentation.documents import Document, Figure
from calmatch._presentation.html_writer import as_fragment
from calmatch._presentation.manuscript.contents import ReportContents, of_effects
from calmatch._presentation.manuscript.drawings import designs_forest
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.save import Summary
from calmatch._presentation.tidy import effects_frame
from calmatch._results.diagnosed import Diagnosed
from calmatch._results.effect_result import EffectResult
from calmatch._results.exportable import Exportable
from calmatch._results.radius import result_for
from calmatch._results.reportable import Forested

_Sample = TypeVar("_Sample", bound=Diagnosed)


class EffectTable(Frozen, Holder[Effects], Forested, Exportable, Generic[_Sample]):
    """The frozen result of `MatchedSample.estimate_many` or `compare`."""

    def __init__(self, effects: Effects, wrap: Callable[[Sample], _Sample]) -> None:
        super().__init__(effects)
        estimates = [line.effect for line in effects.lines()]
        samples = {effects.sample, *(effect.sample for effect in estimates if effect)}
        wrapped = {sample: wrap(sample) for sample in samples}
        self._sample = wrapped[effects.sample]
        self._results = tuple(
            result_for(effect, wrapped[effect.sample]) if effect else None for effect in estimates
        )

    def _summary(self, level: float) -> Document:
        if self._record.designs:
            return designs_summary(self._record, level)
        return describe_effects(self._record, level).summary(self.warnings)

    def __repr__(self) -> str:
        return str(self.summary())

    @property
    def matched_sample(self) -> _Sample:
        """The matching of the overall effects; if gaps gave them several, that of all rows."""
        return self._sample

    @property
    def results(self) -> tuple[EffectResult[_Sample] | None, ...]:
        """The result behind each row of `tidy`; None for a subgroup that gave none."""
        return self._results

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning, after the outcome and subgroup that raised it."""
        return tuple(dict.fromkeys(self._record.warnings))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Return one row for each outcome overall, followed by one for each of its subgroups.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of a result's ``tidy()``. With subgroups, also ``by``, ``subgroup``,
            ``heterogeneity_statistic``, ``heterogeneity_df`` and ``heterogeneity_p_value``,
            which are missing in the overall rows. From `compare`, also ``design``, ``population``,
            ``worst_smd`` and ``worst_covariate``.
        """
        return (designs_frame if self._record.designs else effects_frame)(self._record, level)

    def summary(self, level: float = 0.95) -> Summary:
        """Lay out the effects, how they were made, and any warnings.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        str
        """
        return Summary.of(self._summary(level))

    def _forest(self, contents: ReportContents, options: ReportOptions) -> Figure:
        if not (names := self._record.designs):
            return super()._forest(contents, options)
        effects = (entry.overall for entry in self._record.entries)
        return designs_forest(
            [(contents.outcomes[0], dict(zip(names, effects, strict=True)))], options
        )

    def __report_contents__(self) -> ReportContents:
        return of_effects(self._record)

    def _repr_html_(self) -> str:
        return as_fragment(self._summary(0.95))
