"""check.R needs nothing of Python's, survives any name, and fails when anything is changed."""

import hashlib
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import calmatch
from tests.checks.catalogue import FORMULA, study
from tests.support.exported import RSCRIPT, assert_all_agree, exported_and_run, run_checks

pytestmark = [pytest.mark.r, pytest.mark.unchecked]


def _results():
    data = study()
    radius, pairs = calmatch.radius_match(FORMULA, data), calmatch.matchit(FORMULA, data)
    imputed = calmatch.weight(FORMULA, [data, data.assign(x1=data.x1.round())])
    fit = pairs.regress("event ~ d + x2", "binomial")
    return {
        "hazard ratio": radius.estimate("Surv(time, died)"),
        "risk": pairs.estimate("Surv(time, died)", at=3),
        "pooled": imputed.estimate("y"),
        "model": fit,
        "standardised": fit.standardise(),
        "log-rank test": radius.logrank("Surv(time, died)"),
        "McNemar's test": pairs.mcnemar("event"),
    }


def test_it_runs_from_anywhere_without_python(tmp_path):
    folder = _results()["hazard ratio"].export_r(tmp_path / "my check")
    assert not re.search(r"reticulate|library\(calmatch|system", (folder / "check.R").read_text())
    (tools := tmp_path / "tools").mkdir()
    for name in ("sh", "sed", "uname", "rm", "which", "grep", "dirname", "expr"):
        (tools / name).symlink_to(shutil.which(name))
    bare = {"PATH": str(tools), "LC_ALL": "C", "HOME": os.environ.get("HOME", "")}

    def run():
        command = [shutil.which(RSCRIPT), folder / "check.R"]
        return subprocess.run(command, cwd=tools, env=bare, capture_output=True, text=True)

    assert "R agrees with calmatch" in (done := run()).stdout, done.stderr
    assert done.returncode == 0
    with (folder / "rows.csv").open("a") as rows:
        rows.write("\n")
    assert "rows.csv was changed" in (done := run()).stderr
    assert done.returncode != 0


def _copy_with(folder, target, *, script=None, rows=None):
    """Change a file. The checksum follows, so that only R's own numbers can show the change."""
    shutil.copytree(folder, target)
    script = script or (folder / "check.R").read_text()
    if rows is not None:
        rows.to_csv(target / "rows.csv", index=False)
        old, new = (
            hashlib.md5((f / "rows.csv").read_bytes()).hexdigest() for f in (folder, target)
        )
        script = script.replace(old, new)
    (target / "check.R").write_text(script)
    return target


def _changed_rows(rows):
    used = rows.index[(rows.weights > 0) & (rows.treated == 0)]
    outcome = "status" if "status" in rows else "outcome"
    first = rows.loc[used].sort_values("exit").index[0] if "exit" in rows else used[0]
    changes = {
        outcome: (first, 1 - rows[outcome][first]),
        "weights": (used[1], rows.weights[used[1]] * 1.01),
        "treated": (used[2], 1),
        "x1": (rows.index[-1], rows.x1.iloc[-1] + 0.1),
    }
    for column, (row, value) in changes.items():
        yield column, rows.assign(**{column: (rows[column] * 1.0).mask(rows.index == row, value)})
    yield "a row less", rows.drop(used[3])


def _changed_numbers(script):
    """Move each of calmatch's numbers by a thousandth."""
    for figure in re.finditer(r"^ +(\w+) = (?:c\()?(-?\d[\d.e-]*)", script, re.MULTILINE):
        if figure[1] not in ("df", "ratio"):
            moved = repr(float(figure[2]) * 1.001)
            yield (
                f"{figure[1]} {figure.start()}",
                script[: figure.start(2)] + moved + script[figure.end(2) :],
            )


def test_changing_the_rows_or_any_of_our_numbers_makes_it_fail(tmp_path):
    unchanged, changed = {}, {}
    for k, (name, result) in enumerate(_results().items()):
        folder = result.export_r(tmp_path / str(k))
        rows = pd.read_csv(folder / "rows.csv")
        unchanged[name] = _copy_with(folder, tmp_path / f"{k} rewritten", rows=rows)
        for what, other in _changed_rows(rows):
            changed[name, what] = _copy_with(folder, tmp_path / f"{k} {what}", rows=other)
        for what, other in _changed_numbers((folder / "check.R").read_text()):
            changed[name, what] = _copy_with(folder, tmp_path / f"{k} {what}", script=other)
    ran = run_checks(unchanged | changed, tmp_path)
    assert_all_agree({name: ran[name] for name in unchanged})
    assert len(changed) > 80
    assert [case for case in changed if "R and calmatch differ" not in ran[case].problem] == []


def test_names_levels_and_labels_stay_text(tmp_path):
    code = 'file.create("ran")'
    levels = [
        "NA",
        "",
        " 007",
        "a,b",
        'say "no"',
        "two\r\nlines",
        "Zürich 😀",
        f'"); {code}; c("\\',
    ]
    rng, data = np.random.default_rng(1), study()
    names = {
        "x1": f"x\n{code} #",
        "x2": "weights",
        "y": f"y\n{code}\n",
        "b": "if",
        "share": "größe",
    }
    data = data.rename(columns=names).assign(
        **{"T": rng.choice(["T", "F"], 360), "a<b>c": rng.choice(levels, 360)},
        plain=rng.choice([level for level in levels if level.isprintable()], 360),
    )
    terms = f"`{names['x1']}` + log(größe) + weights + `if` + `a<b>c` + plain + T"
    sample = calmatch.weight(f"d ~ {terms}", data)
    results = {
        "effects": sample.estimate_many(names["y"], by="plain"),
        "model": sample.regress(f"event ~ d + {terms}"),
        "designs": calmatch.compare({f'")\n{code}\n#': sample}, "event"),
    }
    assert_all_agree(exported_and_run(results, tmp_path))
    assert not list(tmp_path.rglob("ran"))
    assert all(script.read_bytes().isascii() for script in tmp_path.rglob("check.R"))


def test_matchit_redoes_the_design_if_it_is_new_enough(tmp_path):
    """Debian's MatchIt is too old, but agrees with the current one on subclasses."""
    result = calmatch.matchit(FORMULA, study(), "subclass", subclass=4).estimate("y")
    folder = result.export_r(tmp_path / "check")
    script = (folder / "check.R").read_text()
    trusting = script.replace('>= "4.7.2"', '>= "4.0"')
    scripts = {
        "new enough": trusting,
        "too old": script.replace('>= "4.7.2"', '>= "99.0"'),
        "other cuts": trusting.replace("c(0, 0.25,", "c(0, 0.3,"),
    }
    folders = {name: _copy_with(folder, tmp_path / name, script=s) for name, s in scripts.items()}
    ran = run_checks(folders, tmp_path)
    assert "MatchIt's weights that agree" in ran.pop("other cuts").problem
    assert_all_agree(ran)
    assert "MatchIt's weights that agree" in ran["new enough"].printed
    assert "needs MatchIt 4.7.2" in ran["too old"].printed
