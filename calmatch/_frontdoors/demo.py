"""`calmatch demo`: the bundled studies under the default and under the paper's procedure."""

import textwrap
import warnings
from importlib import resources
from pathlib import Path

import click
import pandas as pd

from calmatch import datasets
from calmatch._base.errors import CalmatchError, CalmatchWarning
from calmatch._base.files import write_atomically
from calmatch._base.types import FilePath, Foreign
from calmatch._base.wording import number
from calmatch._frontdoors.estimate import estimate

_NSW = "treat ~ age + educ + black + hisp + marr + nodegree + re74 + re75"
_CPS = f"{_NSW} + I(age^2) + I(age^3) + I(educ^2) + I(re74 == 0) + I(re75 == 0)"
_NHEFS = (
    "qsmk ~ sex + race + factor(education) + factor(exercise) + factor(active) + poly(age, 2)"
    " + poly(smokeintensity, 2) + poly(smokeyrs, 2) + poly(wt71, 2)"
)
_DEFAULT: dict[str, Foreign] = {}
_PAPER: dict[str, Foreign] = {"caliper": "auto", "split": True, "variance": "kernel", "seed": 1}


def _show(label: str, formula: str, data: pd.DataFrame, outcome: str, **options: Foreign) -> None:
    with warnings.catch_warnings(action="ignore", category=CalmatchWarning):
        result = estimate(formula, data, outcome, **options)
    low, high = map(number, result.conf_int())
    click.echo(f"  {label:<50}{number(result.estimate):>7}  95% interval {low} to {high}")
    for text in result.warnings:
        click.echo(
            textwrap.fill(text, 96, initial_indent="      Warning: ", subsequent_indent=" " * 6)
        )


def run_demo() -> None:
    """Print each study's estimates, with any warnings beneath them."""
    nsw, combined = datasets.load_nsw(), datasets.load_nsw_cps()
    studies = {
        "NSW: job training and 1978 earnings, in dollars": (_NSW, nsw, "re78"),
        "NHEFS: quitting smoking and weight change, in kg": (
            _NHEFS,
            datasets.load_nhefs(),
            "wt82_71",
        ),
    }
    procedures = {
        "default (adaptive)": _DEFAULT,
        "auto caliper, split, kernel variance": _PAPER,
    }
    for title, study in studies.items():
        click.echo(f"{title} ({len(study[1]):,} people)")
        for estimand in ("ATT", "ATE"):
            for name, options in procedures.items():
                _show(f"{estimand}, {name}", *study, estimand=estimand, **options)
        click.echo()
    click.echo(f"NSW + CPS: the trainees against survey controls ({len(combined):,} people)")
    _show("The experiment's own answer", "treat ~ 1", nsw, "re78")
    _show("ATT, adaptive caliper (default)", _CPS, combined, "re78")
    _show("ATT, auto caliper (the log(n)/n rule)", _CPS, combined, "re78", caliper="auto")
    click.echo("\nFor your own data: calmatch estimate --help")


def write_example(folder: FilePath) -> Path:
    """Write NHEFS and a study file for it, and overwrite no work of the user's."""
    place = Path(folder).expanduser()
    study = (
        resources.files("calmatch._frontdoors.study")
        .joinpath("example.toml")
        .read_text(encoding="utf-8")
    )
    data = datasets.load_nhefs(complete=False).to_csv(index=False, lineterminator="\n")
    files = {place / "study.toml": study, place / "nhefs.csv": data}
    for path, text in files.items():
        if path.exists() and path.read_bytes() != text.encode():
            raise CalmatchError(
                f"{path} exists already, and differs from the example. Choose another folder."
            )
    place.mkdir(parents=True, exist_ok=True)
    write_atomically(files)
    return place / "study.toml"
