"""A study file of version 1 runs as it stands, in the folder that 27df632 wrote for it."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import calmatch
from tests.support.study_files import contents, estimates, run_well, table, work_in

STORED = Path(__file__).with_name("stored")


def test_version_1_in_the_folder_of_an_earlier_release(tmp_path, monkeypatch):
    work_in(tmp_path, monkeypatch, word=True)
    with zipfile.ZipFile(STORED / "study_run_by_27df632.zip") as archive:
        archive.extractall()
    Path("out/report.docx").write_text("my edits")
    then, text = contents("out"), (STORED / "study_version_1.toml").read_text()
    assert "an older calmatch wrote them" in run_well(text)

    # That release kept no hashes, so any of its files may hold edits.
    kept, now = contents("out_earlier/1"), contents("out")
    assert {name: kept.get(name, now.get(name)) for name in then} == then
    assert set(then) <= set(now)

    pinned, rows = pd.read_csv(io.BytesIO(then["tables/estimates.csv"])), estimates("out")
    assert list(rows.columns[: pinned.shape[1]]) == list(pinned.columns)
    limits = ["estimate", "conf_low", "conf_high"]
    # With min_count, an effect has only the digits that give no count away.
    np.testing.assert_allclose(
        rows.loc[0, limits].tolist(), pinned.loc[0, limits].tolist(), atol=5e-3
    )

    # Corrected: the second design lost the first one's survey.
    data = pd.read_csv("study.csv", na_values=[-99]).dropna().eval("late = time > 2")
    nearest = calmatch.matchit(
        "d ~ x1 + x2",
        data.query("site < 3"),
        m_order="random",
        caliper={"": 0.5, "x1": 1},
        seed=7,
        survey=calmatch.Survey("share", "ward"),
    )
    ratio = nearest.estimate("late", effect="risk_ratio")
    expected = [ratio.estimate, *ratio.conf_int(0.9)]
    np.testing.assert_allclose(rows.iloc[-1][limits].tolist(), expected, atol=5e-3)
    flow = table("flow", "out")
    assert str(data.query("site == 3").d.sum()) in flow["Given"].tolist()

    assert "Moved" not in run_well(text)
    assert contents("out") == now
