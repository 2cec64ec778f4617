"""One outcome under several designs, each pooled over imputations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calmatch._pipeline.imputed.effects import PooledEffects
from calmatch._presentation.across_designs import designs_frame, designs_summary, designs_table
from calmatch._presentation.documents import Document, once_over_imputations, warning_paragraphs
from calmatch._presentation.imputed import combined
from calmatch._presentation.manuscript.contents import (
    OutcomeReport,
    ReportContents,
    Reported,
    of_effects,
)
from calmatch._presentation.pooled import interval_cells
from calmatch._presentation.tidy import pooled_frame


def pooled_designs_frame(pooled: PooledEffects, level: float) -> pd.DataFrame:
    """Return a row for each design, with its mean effective sizes and its worst imbalance."""
    each = pd.concat([designs_frame(table, level) for table in pooled.tables])
    sizes = each.groupby(level=0)[["ess_treated", "ess_control"]].mean()
    worst = each.sort_values("worst_smd", ascending=False).groupby(level=0).head(1).sort_index()
    parts = [
        each[["design", "population"]].groupby(level=0).first(),
        pooled_frame(pooled.lines, level),
        sizes,
        worst[["worst_smd", "worst_covariate"]],
    ]
    return pd.concat(parts, axis=1)


def pooled_designs_summary(pooled: PooledEffects, level: float) -> Document:
    """Lay out that table, and any warnings."""
    tables, rows = [designs_table(table, level) for table in pooled.tables], []
    for k, effect in enumerate(pooled.by_design().values()):
        estimand, sizes, imbalance = zip(
            *(table.rows[k].cells[:3] for table in tables), strict=True
        )
        cells = [estimand[0], combined(sizes), combined(imbalance, np.max)]
        rows.append(
            tables[0].rows[k]._replace(cells=cells + interval_cells(effect.interval, level))
        )
    note = f"Effective sizes are means over the imputations, and SMDs the worst. {tables[0].note}"
    title = designs_summary(pooled.tables[0], level).title
    return Document(
        f"{title}: {len(tables)} imputations, pooled by Rubin's rules",
        [
            replace(tables[0], rows=rows, note=note),
            *warning_paragraphs(once_over_imputations(pooled.warnings)),
        ],
    )


def of_pooled_designs(pooled: PooledEffects) -> ReportContents:
    """Report the first design in full, and the others' estimates beside it."""
    single, effects = of_effects(pooled.tables[0]), pooled.by_design()
    main = effects[single.design_name]
    others = {
        name: Reported(effects[name], effects[name].fits)
        for name in single.outcomes[0].other_designs
    }
    return replace(
        single,
        samples=[fit.sample for fit in main.fits],
        warnings=pooled.warnings,
        outcomes=[OutcomeReport(answer=main, fits=main.fits, other_designs=others)],
    )
