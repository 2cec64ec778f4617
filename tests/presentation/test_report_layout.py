"""The order of a report, its warnings, and the captions and texts of its figures."""

import numpy as np
import pytest

import calmatch
from calmatch import BiasWarning, CalmatchError, DataWarning
from calmatch._base.cautions import Caution
from calmatch._presentation.documents import Figure, Heading
from calmatch._presentation.manuscript import checks_page, drawings
from calmatch._presentation.report import checks_document, report
from calmatch._presentation.tables import Table
from tests.presentation import tiny
from tests.presentation.drawing import axes, texts
from tests.presentation.manuscripts import TIMED, YEARS, Manuscript

BIASED = "The arms still differed enough that the estimate may be biased."


def outline(document):
    """List the headings, and the start of each caption."""
    return [
        "#" * block.depth + block.text
        if isinstance(block, Heading)
        else " ".join(block.caption.split()[:4]).rstrip(",")
        for block in document.blocks
        if isinstance(block, Heading) or (isinstance(block, Table | Figure) and block.caption)
    ]


def test_the_order_of_a_report():
    paper = Manuscript(tiny.crude().estimate("y"))
    document = report(paper.contents, paper.options)
    assert document.title == "Effect of d on y, by a crude comparison"
    assert [line.split(". ")[0] for line in outline(document)] == [
        *("#Who was included", "Figure 1", "Table 1", "#Outcomes", "Table 2", "#Methods"),
        *("##Design and participants", "##Outcomes", "##Comparison", "##Uncertainty"),
        *("##Inference and software", "#Supplement", "Table S1", "Table S2", "Figure S1"),
        *("Figure S2", "#Appendix for the authors", "##Settings"),
    ]
    assert document.blocks[-1].text.endswith(". Seed: none.")
    apart = report(paper.contents, paper.options, checks_apart=True)
    assert outline(apart) == outline(document)[:-2]


def test_an_outcome_with_its_own_people_has_its_own_part():
    sample = tiny.weighted(z=tiny.people().y.mask(lambda y: y == 1))
    paper = Manuscript(sample.estimate_many(["z", "y"], missing="drop"))
    document = report(paper.contents, paper.options)
    lines = outline(document)
    assert document.title == "Effects of d, by weighting with given weights"
    assert [line for line in lines if "#Who" in line] == [
        "#Who was included, for y",
        "##Who was included, for z",
    ]
    assert "Figure 2. The effects" in lines
    assert lines[-3:] == ["##Settings", "##Z: mean difference", "##Y: mean difference"]
    assert document.blocks[1].text.startswith(
        "Z. This analysis had its own people: 4 in the treated arm and 5 in the control arm. "
    )
    assert paper.methods()["Outcomes"].endswith(
        "For z, 9 persons had complete data, and those were compared under the same given weights."
    )


def test_the_authors_page_without_warnings_or_settings():
    paper = Manuscript(tiny.crude(), min_count=2, warnings=[])
    document = checks_document(paper.contents, paper.options)
    assert document.title == "Checks: Sample included for d, by a crude comparison"
    assert [block.text for block in document.blocks[:-1]] == [
        "The analysis raised no warnings.",
        "Settings",
        "They are left out, since some of them count people.",
    ]


@pytest.mark.parametrize(("imputations", "others"), [(1, "analyses"), (2, "imputations")])
def test_warnings_stand_under_their_kind_the_gravest_first(imputations, others):
    warnings = [
        Caution("3 gaps.", DataWarning),
        Caution("4 gaps.", DataWarning),
        Caution("Bias of 1.", BiasWarning, about=["y"]),
        Caution("Bias of 2.", BiasWarning),
        "Odd.",
    ]
    paper = Manuscript(tiny.crude().estimate("y"), {"y": "weight"}, warnings=warnings)
    checks = checks_page.checks_of(paper.contents, paper.options)
    assert [*map(tuple, checks_page.check_blocks(checks, imputations, paper.options))] == [
        ("Bias that is left", 2),
        ("Bias of 1.", "warning"),
        (
            "Raised by weight and the main analysis. The figures are the first's. Other analyses "
            f"warn alike. The reader is told: \u201c{BIASED}\u201d",
            "note",
        ),
        ("The data", 2),
        ("3 gaps.", "warning"),
        (f"The figures are the first's. Other {others} warn alike.", "note"),
        ("Other warnings", 2),
        ("Odd.", "warning"),
    ]
    assert checks_page.shown_warnings(paper.contents, paper.options) == [
        "3 gaps.",
        "weight; the main analysis: Bias of 1.",
        "Odd.",
    ]


@pytest.mark.parametrize(
    ("analyses", "scope"),
    [
        ([""], ""),
        ("abcdef", " This concerns a, b, c, d, e and f."),
        ("abcdefg", " This concerns a, b, c, d, e and 2 other analyses."),
    ],
)
def test_a_limit_names_a_few_analyses_and_counts_the_rest(analyses, scope):
    check = checks_page.Check(Caution("Bias.", BiasWarning), list(analyses), False)
    assert [each.text for each in checks_page.limit_paragraphs([check], [], "a file")] == [
        "The automatic checks raised 1 warning, which needs the authors' attention and is set out "
        "in a file. The results are limited as follows.",
        BIASED + scope,
    ]


def test_warnings_that_limit_nothing_are_only_counted():
    check = checks_page.Check(Caution("Gaps.", DataWarning), [""], False)
    (count,) = checks_page.limit_paragraphs([check, check], [], "a file")
    assert count.text.endswith(
        "2 warnings, which need the authors' attention and are set out in a file."
    )


def test_the_curves_and_their_numbers_at_risk():
    paper = Manuscript(tiny.weighted().estimate(TIMED, at=5), YEARS, level=0.9)
    figure = drawings.curve_figure(paper.entry, paper.options)
    assert figure.caption == (
        "Weighted Kaplan-Meier curves of death, with pointwise 90% bands. The numbers at risk are "
        "unweighted."
    )
    ax = axes()
    ax.set_xticks([0, 2.5, 5])
    figure.draw(ax)
    assert " ".join(texts(ax.texts)) == "Number at risk (unweighted) Treated 4 2 1 Controls 6 5 4"
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Years", "Survival")
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([1 / 4, 5 / 8])
    assert {line.get_drawstyle() for line in ax.lines} == {"steps-post"}


def test_a_caption_says_where_the_curves_start_and_what_competes():
    sample = tiny.crude(start=0.5, cause=[1, 2, 1, 0, 1, 0, 0, 0, 0, 1])

    def caption(outcome, kind=None, **options):
        paper = Manuscript(sample.estimate(outcome, **options), YEARS)
        return drawings.curve_figure(paper.entry, paper.options, kind).caption

    assert caption(TIMED, period=(1, 5)).endswith(
        "unweighted. They are of those who were still followed and free of the event at 1 year, "
        "and show no event until then."
    )
    assert "unweighted. People joined the curves when they entered." in caption("Surv(start, t, e)")
    assert caption("Surv(t, cause)", event=1, censored=0).startswith("Aalen-Johansen curves of")
    with pytest.raises(CalmatchError, match="one minus the risk is no survival"):
        caption("Surv(t, cause)", "survival", event=1, censored=0)


def test_a_forest_draws_risks_in_points_beside_their_counts():
    sample = tiny.crude(g=[0, 1, 0, 1, 0, 1, 0, 1, 2, 2])
    labels = {"d": {0: "Usual care only", 1: "The new drug with aspirin daily"}}
    paper = Manuscript(sample.estimate_many("e", by="g"), labels, level=0.9)
    figure = drawings.subgroup_forest(paper.contents.outcomes, paper.options)
    assert figure.caption == (
        "The effects, overall and in subgroups, with 90% intervals. Counts are unweighted: "
        "events/people, or people alone."
    )
    ((forest,),) = figure.draw.args
    assert forest.columns[:3] == (
        "The new drug\nwith\u2026",
        "Usual care\nonly",
        "Effect\n(90% CI)",
    )
    overall, *_, lacking = forest.lines
    assert overall.texts[:2] == ("3/4", "2/6")
    assert overall.low < overall.estimate == pytest.approx(100 * (3 / 4 - 2 / 6))
    assert overall.high > overall.estimate
    assert (np.isnan(lacking[1:4]).all(), lacking.texts[2]) == (True, "no estimate")


def test_a_forest_of_designs_names_their_estimands():
    designs = {"Plain": tiny.crude(), "Given": tiny.weighted()}
    answers = {name: each.estimate("e", effect="risk_ratio") for name, each in designs.items()}
    paper = Manuscript(answers["Given"])
    panel = paper.entry, {name: answer._record for name, answer in answers.items()}
    figure = drawings.designs_forest([panel], paper.options)
    assert figure.caption == "The effect under each design, with 95% intervals."
    assert [line[:2] for line in figure.draw.args[0][0].lines] == [
        ("Plain", pytest.approx(2.25)),
        ("Given (ATT)", pytest.approx(2)),
    ]
    assert drawings.designs_forest([panel] * 2, paper.options).caption.startswith("The effects ")
    assert calmatch.compare(designs, "y").__report_contents__().design_name == "Given"
