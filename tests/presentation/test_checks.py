"""Warnings: the author's checks, and the limits that a reader is told."""

import re
from dataclasses import replace
from functools import cache

import calmatch
from calmatch import DataWarning, ModelWarning, VarianceWarning
from calmatch._base.cautions import Caution, concerning
from calmatch._presentation.manuscript.limits import added_limits
from calmatch._presentation.manuscript.report_options import ReportOptions
from calmatch._presentation.report import checks_document, report, shown_warnings
from calmatch._presentation.text_writer import as_text
from tests.support.data import with_follow_up

MODEL, TIMED = "d ~ x1 + x2", "Surv(time, died)"


@cache
def sample():
    return calmatch.radius_match(MODEL, with_follow_up(400))


def test_a_report_has_the_warnings_or_says_that_there_are_none():
    loose = calmatch.matchit(MODEL, with_follow_up(400), caliper=0.01).report()
    assert "rows are unmatched" in loose
    assert "raised no warnings" not in loose
    assert "raised no warnings" in sample().crude.report()


def _with(*warnings):
    outcomes = ["y", {"outcome": TIMED, "at": 3}]
    contents = sample().estimate_many(outcomes, by="b").__report_contents__()
    contents = replace(contents, warnings=warnings)
    options = ReportOptions.of(contents, {"died": "death", "b": ("Sex", {0: "Male", 1: "Female"})})
    pages = report(contents, options, checks_apart=True), checks_document(contents, options)
    return [" ".join(as_text(page).split()) for page in pages]


def test_the_author_gets_each_warning_once_and_the_reader_its_limit():
    few = [
        concerning(about, Caution(f"Only {count} events. Pass at=.", VarianceWarning))
        for about, count in ((f"{TIMED}, b = 0", 3), (TIMED, 8))
    ]
    own_words = Caution("Add I(x1^2).", ModelWarning, "The score lacked a square.")
    reader, author = _with(*few, own_words, Caution("Read as days.", DataWarning), own_words)
    assert "raised 3 warnings, which need the" in reader
    assert "The score lacked a square." in reader
    assert "may be inaccurate. This concerns death (Sex: Male) and death." in reader
    assert not re.search(r"Pass |I\(|Surv\(|Read as days|~|\w=", reader)
    assert author.count("Pass at=.") == author.count("Add I(x1^2).") == 1
    assert "Only 3 events. Pass at=. Raised by death (Sex: Male) and death." in author
    assert "Read as days." in author


def test_a_warning_can_say_that_it_limits_nothing():
    reader, _ = _with(Caution("Few events.", VarianceWarning, ""))
    assert "raised 1 warning, which needs the" in reader
    assert "may be inaccurate" not in reader


def test_a_lone_report_keeps_its_code_and_advice_for_the_appendix():
    page = calmatch.matchit(MODEL, with_follow_up(400), caliper=0.01).report()
    reader, _, appendix = page.partition("Appendix for the authors")
    assert "caliper=" in appendix
    assert MODEL in appendix
    assert not re.search("caliper=|~", reader)


def test_an_estimate_that_the_report_adds_brings_its_own_limits():
    (entry,) = sample().estimate("event").__report_contents__().outcomes
    warnings = (*entry.answer.warnings, Caution("Few.", VarianceWarning, "It is rough."))
    assert added_limits(replace(entry.answer, warnings=warnings), entry) == ["It is rough."]
    assert added_limits(entry.answer, entry) == []


def test_the_reader_is_told_of_a_design_that_misses_the_criterion_of_balance():
    designs = {"Radius": sample(), "Pairs": calmatch.matchit(MODEL, with_follow_up(400))}
    assert [design.balance().smd_after[1:].abs().max() > 0.1 for design in designs.values()] == [
        False,
        True,
    ]
    assert (
        "0.1 or more between the arms. This concerns Pairs."
        in calmatch.compare(designs, "y").report()
    )


def test_min_count_takes_the_counts_out_of_a_warning_and_leaves_its_code():
    warning = Caution(
        "In 7 rows (3%). Add I(age^2) + ns(log(x), 3), or pass cap=0.99.", ModelWarning
    )
    contents = replace(sample().__report_contents__(), warnings=[warning])
    assert shown_warnings(contents, ReportOptions.of(contents, None, 11)) == [
        "In # rows (#%). Add I(age^2) + ns(log(x), 3), or pass cap=0.99."
    ]


def test_each_limit_of_an_added_estimate_has_its_warning_among_the_checks():
    result = sample().estimate(TIMED)
    assert not any("Few remain" in text for text in result.warnings)
    reader, _, appendix = result.report().partition("Appendix for the authors")
    assert "may be inaccurate" in reader
    assert re.search("Few remain at risk.*Raised by the risk difference at", appendix, re.DOTALL)


def test_hazards_that_are_not_proportional_are_told_to_the_reader_as_that():
    data = with_follow_up(400)
    crossing = data.assign(time=data.time.where(data.d == 0, data.time**4 / 10), died=1)
    reader = calmatch.crude("d ~ 1", crossing).estimate(TIMED).report().partition("<h2")[0]
    assert "The hazard ratio changed over time" in reader
    assert "may be inaccurate" not in reader


def test_a_negative_control_that_shows_an_effect_is_a_limit():
    data = with_follow_up(400).assign(
        same=lambda d: d.groupby("d").y.transform(lambda y: y - y.mean())
    )
    for outcome, shows_effect in (("y", True), ("same", False)):
        contents = calmatch.crude("d ~ 1", data).estimate(outcome).__report_contents__()
        entries = [replace(entry, role="negative control") for entry in contents.outcomes]
        contents = replace(contents, outcomes=entries)
        page = " ".join(as_text(report(contents, ReportOptions.of(contents))).split())
        assert ("negative control outcome showed an effect" in page) == shows_effect


def test_a_subgroups_warning_stays_its_own_when_an_outcome_is_listed_twice():
    data = with_follow_up(400).assign(few=lambda d: (d.index < 14) * 1)
    outcomes = [{"outcome": TIMED, "at": at} for at in (2, 3)]
    page = calmatch.crude("d ~ 1", data).estimate_many(outcomes, by="few").report()
    assert "are approximate. This concerns died (few = 1)." in page
