"""The parts of a report, without writing a page."""

from dataclasses import replace

import pandas as pd

import calmatch
from calmatch._pipeline.exclusions import Ineligible
from calmatch._presentation.documents import Heading, Paragraph
from calmatch._presentation.manuscript.comparisons import described
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.report import methods_of
from tests.presentation import tiny

TIMED, YEARS = "Surv(t, e)", {"t": "years", "e": "death"}


class Manuscript:
    """`entries` changes each outcome, and other keywords the contents, as a study file can."""

    def __init__(self, result, labels=None, min_count=None, level=0.95, entries=(), **changes):
        contents = replace(result.__report_contents__(), **changes)
        if entries:
            pairs = zip(contents.outcomes, entries, strict=True)
            contents = replace(contents, outcomes=[replace(old, **new) for old, new in pairs])
        self.contents = contents
        self.options = ReportOptions.of(contents, labels, min_count, level)
        self.samples = contents.samples
        self.study = contents.samples[0].study

    @property
    def entry(self):
        return self.contents.outcomes[0]

    @property
    def outcomes(self):
        return [described(entry, self.options.privacy) for entry in self.contents.outcomes]

    def methods(self):
        """Return each section's text by its heading, with a line for each paragraph."""
        sections = {}
        for block in methods_of(self.contents, self.options):
            if isinstance(block, Heading):
                paragraphs = sections[block.text] = []
            elif isinstance(block, Paragraph):
                paragraphs.append(block.text)
        return {heading: "\n".join(texts) for heading, texts in sections.items()}


def rows(table):
    """Return a table's rows as text, with the minus signs of a keyboard."""
    return [" | ".join(row).rstrip(" |").replace("\u2212", "-") for row in tiny.cells(table)]


def headings(table):
    return [column.label for column in table.columns]


def criterion(label, *arms):
    """Leave out some people who are in no other table."""
    return Ineligible(label, pd.Series(arms, [f"{label} {k}" for k in range(len(arms))]))


def imputed():
    """In the second imputation the treated have 1 more of y, and the last control's x is 3."""
    first = tiny.people()
    return calmatch.crude(
        "d ~ x", [first, first.assign(y=first.y + first.d, x=first.x.replace(9, 3))]
    )
