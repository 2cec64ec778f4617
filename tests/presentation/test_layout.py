"""What a reader sees on the page: rules, alignment, legends, and what a report must carry."""

import re
from functools import cache

import docx
import pandas as pd
import pytest
from matplotlib.figure import Figure

import calmatch
from calmatch._presentation.export import as_csv
from calmatch._presentation.plots import love_size
from tests.support.data import with_codes, with_follow_up
from tests.support.reading import row_of

MODEL, TIMED = "d ~ x1 + x2", "Surv(time, died)"


@cache
def sample():
    return calmatch.radius_match(MODEL, with_follow_up(400))


def test_word_has_a_journals_tables_on_a4(tmp_path):
    sample().report(tmp_path / "r.docx")
    file = docx.Document(tmp_path / "r.docx")
    page = file.sections[0]
    assert (round(page.page_width.mm), round(page.page_height.mm)) == (210, 297)

    def aligned(row):
        return [cell.paragraphs[0].alignment.name for cell in row.cells]

    rows = file.tables[1].rows
    rules = [set(re.findall(r"<w:(top|bottom) ", row._tr.xml)) for row in rows]
    assert rules == [{"top"}, {"bottom"}, set(), set(), {"bottom"}]
    assert aligned(rows[0]) == ["LEFT", *["CENTER"] * 6]
    assert aligned(rows[3]) == ["LEFT", *["RIGHT"] * 6]
    assert aligned(file.tables[-1].rows[0]) == ["LEFT", "LEFT"]


def test_the_legend_of_the_curves_matches_their_lines():
    result = sample().estimate(TIMED)
    ax = result.plot_curves(ax=Figure().subplots())
    ends = result.curves().groupby("arm").survival.last()
    legend = ax.get_legend()
    for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
        look = handle.get_color(), handle.get_linestyle()
        (line,) = (own for own in ax.lines if (own.get_color(), own.get_linestyle()) == look)
        assert line.get_ydata()[-1] == pytest.approx(ends[text.get_text().lower().rstrip("s")])


def test_the_tallest_love_plot_fits_the_height_of_a_page():
    assert love_size(5)[1] < love_size(30)[1] < love_size(1000)[1] < 11.69


def test_a_report_has_the_warnings_or_says_that_there_are_none():
    loose = calmatch.matchit(MODEL, with_follow_up(400), caliper=0.01).report()
    assert "rows are unmatched" in loose
    assert "raised no warnings" not in loose
    assert "raised no warnings" in sample().crude.report()


def test_the_report_lists_the_least_balanced_codes():
    data, codes = with_codes()
    own = calmatch.radius_match("d ~ x", data, codes=codes, seed=1)
    wanted = own.balance().smd_after[2:].abs().nlargest(10).index
    assert re.findall('scope="row">(code: .*?)</th>', own.report()) == list(wanted)


def test_the_reports_balance_has_the_terms_that_were_adjusted_for():
    result, data = sample().estimate("y", bias_adjust="x1 + k1"), with_follow_up(400)
    assert float(row_of(result.report(), "k1")[0].split()[0]) == pytest.approx(
        data.k1[data.d == 1].mean(), rel=0.01
    )


def test_time_is_named_by_its_column_and_a_restricted_mean_keeps_its_unit():
    result = sample().estimate(TIMED, at=4, effect="rmst_difference")
    page = result.report(labels={"time": "Years"})
    assert "time is in Years" in page
    assert row_of(page, "Matched: Treated")[-2].startswith(f"{result.estimate:.2f}")


def test_the_methods_say_that_the_kernel_variance_allows_for_the_fit():
    options = {"variance": "kernel", "split": True, "seed": 1}
    result = calmatch.estimate(MODEL, with_follow_up(400), "y", **options)
    assert ", allowing for the fit of the score" in result.methods()


def test_the_methods_read_the_status_before_they_estimate():
    text = sample().estimate("Surv(time, cause)", event=1).methods()
    assert text.index("The status was read") < text.index("Cox")


def test_a_column_without_a_name_can_stand_beside_row_labels():
    frame = pd.DataFrame({"": [5]}, index=["r"])
    assert as_csv(frame, row_labels=True).replace('"', "").split() == [",", "r,5"]


def test_the_methods_list_further_terms_but_no_factor_twice():
    text = calmatch.radius_match("d ~ x1*b + factor(site)", with_follow_up(400)).methods()
    assert "The covariates were x1, b and site. The model also had x1:b." in text


def test_the_headline_calls_a_difference_in_risks_by_its_name():
    assert "Event: risk difference, percentage points" in sample().estimate("event").report()


def test_the_methods_name_only_the_outcome_that_was_matched_afresh():
    data = with_follow_up(400)
    data["gappy"] = data.y.mask(data.index < 40)
    table = calmatch.radius_match(MODEL, data).estimate_many(["y", "gappy"], missing="drop")
    assert re.findall(r"For (\w+), the (\d+) rows that have it", table.methods()) == [
        ("gappy", "360")
    ]


def test_a_love_plot_of_many_covariates_keeps_the_worst():
    data, codes = with_codes(codes=45)
    wide = data.join(pd.DataFrame(codes.toarray()).add_prefix("c"))
    own = calmatch.matchit("d ~ " + " + ".join(f"c{k}" for k in range(45)), wide)
    shown = [text.get_text() for text in own.plot_balance(ax=Figure().subplots()).get_yticklabels()]
    assert len(shown) == 40
    assert own.balance().smd_after.abs().idxmin() not in shown
    assert "least balanced" not in sample().plot_balance(ax=Figure().subplots()).get_xlabel()
