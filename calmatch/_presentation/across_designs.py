"""One outcome under several designs, as numbers, a table and a forest."""

import pandas as pd

from calmatch._pipeline.code_balance import worst_imbalance
from calmatch._pipeline.many import Effects
from calmatch._presentation.descriptions import heading_of
from calmatch._presentation.documents import Document, warning_paragraphs
from calmatch._presentation.tables import BLANK, Column, Row, Table, cell
from calmatch._presentation.tidy import effects_frame
from calmatch._presentation.words import estimand_of


def design_columns(effects: Effects) -> pd.DataFrame:
    """Return each design's name, population and worst imbalance."""
    studies = [entry.overall.sample.study for entry in effects.entries]
    names, sizes = zip(*map(worst_imbalance, studies), strict=True)
    return pd.DataFrame(
        {
            "design": effects.designs,
            "population": [estimand_of(study) for study in studies],
            "worst_smd": sizes,
            "worst_covariate": names,
        }
    )


def designs_frame(effects: Effects, level: float) -> pd.DataFrame:
    """Return a row for each design."""
    designs = design_columns(effects)
    rest = effects_frame(effects, level).drop(columns="population", errors="ignore")
    return pd.concat(
        [designs[["design", "population"]], rest, designs[["worst_smd", "worst_covariate"]]], axis=1
    )


def _which_are_conditional(effects: Effects) -> str:
    """Name the conditional effects, since the crude one beside them is marginal."""
    kinds: dict[str, list[str]] = {"Conditional, within the matched sets": [], "Marginal": []}
    conditional, marginal = kinds.values()
    for name, entry in zip(effects.designs, effects.entries, strict=True):
        (conditional if entry.overall.analysis.request.conditional else marginal).append(name)
    if not conditional:
        return ""
    return "".join(f" {kind}: {', '.join(names)}." for kind, names in kinds.items() if names)


def designs_table(effects: Effects, level: float) -> Table:
    """Tabulate the designs, with their populations in a note."""
    rows = []
    populations: dict[str, list[str]] = {}
    for entry, design in zip(
        effects.entries, design_columns(effects).to_dict("records"), strict=True
    ):
        effect, spread = entry.overall, entry.overall.sample.study.concentrations
        populations[design["population"]] = [
            *populations.get(design["population"], ()),
            design["design"],
        ]
        cells = [
            cell("{}", effect.estimand),
            cell("{:,.0f} / {:,.0f}", spread.treated.effective_size, spread.control.effective_size),
            cell("{:.3f}", design["worst_smd"]) if design["worst_covariate"] else BLANK,
            cell("{:3s}", effect.interval.estimate),
            cell("{:3s} to {:3s}", *effect.interval.limits(level)),
            cell("{:p}", effect.interval.p_value),
        ]
        rows.append(Row(design["design"], cells))
    names = (
        "For",
        "Effective size",
        "Worst SMD",
        "Estimate",
        f"{100 * level:g}% interval",
        "p-value",
    )
    note = " ".join(
        f"{', '.join(designs)}: {population}." for population, designs in populations.items()
    )
    return Table(
        rows=rows,
        columns=[Column(name) for name in names],
        caption=heading_of(effects.entries[0].overall),
        note=f"Effective sizes are treated / control. {note}{_which_are_conditional(effects)}",
    )


def designs_summary(effects: Effects, level: float) -> Document:
    """Lay out the table and any warnings."""
    title = (
        f"Effect of {effects.sample.study.cohort.treatment_name}, under "
        f"{len(effects.designs)} designs"
    )
    return Document(title, [designs_table(effects, level), *warning_paragraphs(effects.warnings)])
