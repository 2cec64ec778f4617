"""Every effect of a report as a row of numbers, for a program to read."""

import pandas as pd

from calmatch._pipeline.findings import Answer
from calmatch._presentation.manuscript.contents import ReportContents
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.tidy import answer_row


def estimates_table(contents: ReportContents, options: ReportOptions) -> pd.DataFrame:
    """List every effect to all its digits, and without any count."""
    rows = []
    for entry in contents.outcomes:
        lines: list[tuple[str, str, Answer | None]] = [(contents.design_name, "", entry.answer)]
        lines += [
            (contents.design_name, f"{line.by} = {line.level}", line.found.answer)
            for line in entry.subgroups
        ]
        lines += [(name, "", other.answer) for name, other in entry.other_designs.items()]
        for design, subgroup, answer in lines:
            names = {
                "outcome": entry.outcome.name,
                "measure": entry.answer.title,
                "design": design,
                "subgroup": subgroup,
            }
            rows.append(names | (answer_row(answer, options.level) if answer else {}))
    return pd.DataFrame(rows)
