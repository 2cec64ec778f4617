"""A study file hears what it may have overlooked, in its own keys and names."""

import warnings
from pathlib import Path

import pandas as pd
import pytest

from calmatch._frontdoors import cli
from calmatch._frontdoors.respelling import with_keys
from calmatch._frontdoors.study.preparation import prepared
from tests.support.drug_study import SCORE, SURV, drug_study
from tests.support.study_files import run

PEOPLE, VISITS = drug_study(120)
DESIGN = f'[[designs]]\nmethod = "weight"\nformula = "{SCORE}"\n'


@pytest.fixture(autouse=True)
def _data(study_folder):
    PEOPLE.to_csv("people.csv", index=False)


def study(text, data=""):
    return f'version = 1\n[data]\nfile = "people.csv"\n{data}\n{DESIGN}{text}'


def warned(text, data=""):
    """Return what is said before anything is estimated."""
    Path("study.toml").write_text(study(text, data))
    with warnings.catch_warnings(record=True, action="always") as said:
        prepared(Path("study.toml"), None, False, False)
    return " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize("codes", ["[-99]", "{ marker = [-99], age = [-98] }"])
@pytest.mark.parametrize(
    ("code", "own", "is_warned"),
    [(-99, "", True), (-99, "na_values = []", False), (-98, "", False)],
)
def test_the_datas_missing_code_is_pointed_out_in_the_history(codes, code, own, is_warned):
    PEOPLE.assign(marker=0).to_csv("people.csv", index=False)
    late = VISITS.index[VISITS.month > 0][:3]
    visits = VISITS.assign(marker=VISITS.marker.mask(VISITS.index.isin(late), code))
    visits.to_csv("visits.csv", index=False)
    text = f'[[outcomes]]\noutcome = "{SURV}"\ndeviation = "stopped"\nadherence = "marker"\n'
    text += f'[history]\nfile = "visits.csv"\nid = "pid"\ntime = "month"\n{own}'
    said = warned(text, f"na_values = {codes}")
    assert ("3 such values in its 'marker' count as real" in said) == is_warned


@pytest.mark.parametrize("own", ["", 'penalty = "lasso"', f'formula = "{SCORE}"'])
def test_a_further_design_is_told_that_its_score_has_no_penalty(own):
    said = warned(f'penalty = "lasso"\n[[designs]]\nmethod = "nearest"\n{own}')
    assert ("but not its penalty" in said) == (not own)


def test_unnumbered_imputations_are_noticed_under_any_design(capsys):
    copies = [PEOPLE.assign(male=PEOPLE.male.mask(PEOPLE.index < 9, k % 2)) for k in range(3)]
    pd.concat(copies).to_csv("people.csv", index=False)
    assert "occur 3 times" in warned("")
    assert "occur 3 times" not in warned("", "imputations = false")
    assert cli.main(["match", "people.csv", "--formula", SCORE, "--method", "weight"]) == 0
    assert capsys.readouterr().err.count("occur 3 times") == 1


def test_a_switch_is_no_code_for_a_missing_value():
    assert "na_values must list the codes" in run(study("", "na_values = true"))[1]


def test_a_folder_keeps_its_name_in_a_mistake():
    Path("mine").mkdir()
    Path("mine/thesis.docx").write_text("")
    assert "study.toml: mine exists" in run(study(""), "--into", "mine")[1]


def test_rows_are_not_exported_into_a_folder_that_hides_counts():
    Path("shared").mkdir()
    Path("shared/record.json").write_text('{"min_count": 11}')
    text = study('[[outcomes]]\noutcome = "time"')
    assert "written with min_count" in run(text, "--into", "shared/more", "--export-r")[1]


def test_advice_is_given_in_the_keys_of_the_file():
    text = '[[outcomes]]\noutcome = "Surv(time, cause)"\nevent = 1\nat = 5\ncurve = "survival"'
    PEOPLE.assign(cause=PEOPLE.status * (1 + PEOPLE.index % 2)).to_csv("people.csv", index=False)
    assert 'curve = "incidence"' in run(study(text))[1]
    assert with_keys("Pass replace=True.") == "Pass replace = true."


def test_the_main_designs_restriction_is_not_called_the_studys_eligibility():
    text = 'restriction = { "Male" = "male == 1" }\n[[designs]]\nmethod = "nearest"\n'
    assert run(study(text + '[eligibility]\n"Not the youngest" = "age > -2"'))[0] == 0
    page = Path("results/report.html").read_text()
    eligibility = next(part for part in page.split(". ") if "of eligibility" in part)
    assert "Not the youngest" in eligibility
    assert "Male" not in eligibility


def test_a_key_under_the_wrong_heading_is_told_its_place():
    text = 'crossover = "censor"\nratio = 2\n[[outcomes]]\noutcome = "time"\nmin_count = 11'
    said = run(study(text))[1]
    assert "'crossover'. It belongs under [[outcomes]] or [[models]]." in said
    assert "'ratio'. It belongs under [[designs]] with the method nearest/" in said
    assert "'min_count'. It belongs under [report]." in said
