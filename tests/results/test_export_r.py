"""The files of export_r(). tests/live_r runs them in R."""

import json

import numpy as np
import pandas as pd
import pytest

import calmatch
from tests.checks.catalogue import FORMULA, sample_of, study


@pytest.fixture(scope="module")
def effect():
    return sample_of("1:1").estimate("Surv(time, cause)", event=1, check_model=False)


def test_the_rows_are_the_designs_and_hold_nothing_else(effect, tmp_path):
    folder = effect.export_r(tmp_path / "new" / "check")
    assert sorted(path.name for path in folder.iterdir()) == ["check.R", "rows.csv"]
    rows, data = pd.read_csv(folder / "rows.csv"), study()
    used = (effect.unit_weights > 0).to_numpy()
    assert np.allclose(rows.weights, effect.unit_weights)
    assert np.array_equal(rows[["treated", "x1", "g"]], data[["d", "x1", "g"]])
    assert np.array_equal(rows[["exit", "status"]][used], data[["time", "cause"]][used])
    assert rows.exit[~used].isna().all()
    assert set(rows.columns) & set(data.columns) == {"x1", "x2", "g"}
    script = (folder / "check.R").read_text()
    assert "PERSONAL DATA" in script
    assert f"estimate = {effect.estimate!r}," in script
    assert f"glm({FORMULA.replace('d ~', 'treated ~')}," in script


def test_an_export_replaces_its_own_files_and_nobody_elses(effect, tmp_path):
    sample_of("1:1").mcnemar("event").export_r(tmp_path)
    effect.export_r(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["check.R", "rows.csv"]
    script = (tmp_path / "check.R").read_text()
    assert "coxph" in script
    for number, name in enumerate(("check.R", "rows.csv"), 1):
        edited = (tmp_path / name).read_text().replace("treated", "exposed")
        (tmp_path / name).write_text(edited)
        with pytest.warns(calmatch.DataWarning, match=f"Moved '{name}' to"):
            effect.export_r(tmp_path)
        assert (tmp_path / f"earlier_{number}" / name).read_text() == edited
        assert (tmp_path / "check.R").read_text() == script


def test_no_rows_go_into_a_folder_that_hides_counts(effect, tmp_path):
    (tmp_path / "record.json").write_text(json.dumps({"min_count": 11}))
    for folder in (tmp_path, tmp_path / "tables" / "check"):
        with pytest.raises(calmatch.CalmatchError, match="min_count"):
            effect.export_r(folder)
    assert [path.name for path in tmp_path.iterdir()] == ["record.json"]


def test_what_cannot_be_exported_says_why(effect, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(calmatch.CalmatchError, match="Cannot write"):
        effect.export_r(tmp_path / "file")
    with pytest.raises(calmatch.CalmatchError, match="no outcome"):
        calmatch.Match(None, study().d, study().p).export_r(tmp_path)
    with pytest.raises(calmatch.CalmatchError, match="no rows"):
        calmatch.LogRankResult(1.0, 0.3, "log-rank test").export_r(tmp_path)


def test_every_result_can_be_exported():
    results = {name for name in calmatch.__all__ if name.endswith(("Result", "Table"))}
    lacking = {name for name in results if not hasattr(getattr(calmatch, name), "export_r")}
    # These describe balance.
    assert lacking == {"BalanceUVResult", "KSResult", "MatchBalanceResult"}
