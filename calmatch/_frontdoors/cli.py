"""The command line. Heavy imports wait inside the commands, so that --help is instant."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from calmatch import __version__
from calmatch._base.errors import CalmatchError, CalmatchWarning

_EXAMPLE = """\b
Example:
  calmatch estimate nhefs.csv --formula "qsmk ~ age + I(age^2) + sex" \\
    --outcome death --effect risk_ratio --report report.html"""
_FLAGS = "estimand|effect|caliper|missing|link|variance|unmatched|treated|event"


def _words(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="calmatch", message="%(prog)s %(version)s")
def _calmatch() -> None:
    """Estimate treatment effects by caliper matching on the propensity score."""


@_calmatch.command()
def demo() -> None:
    """Analyse the NSW, CPS and NHEFS data that come with calmatch."""
    from calmatch._frontdoors.demo import run_demo

    run_demo()


@_calmatch.command(epilog=_EXAMPLE)
@click.argument("file")
@click.option(
    "--formula", required=True, help='Score model in R notation: "treatment ~ covariates".'
)
@click.option("--outcome", required=True, metavar="COLUMN", help="The outcome.")
@click.option(
    "--estimand",
    type=_words("ATT", "ATE", "ATC"),
    default="ATT",
    metavar="[ATT|ATE|ATC]",
    help="Average over the treated, everyone, or the controls.",
)
@click.option(
    "--effect",
    type=_words("difference", "risk_ratio", "odds_ratio"),
    default="difference",
    help="Ratios need a 0/1 outcome.",
)
@click.option(
    "--caliper",
    default="adaptive",
    metavar="RULE",
    help="adaptive, auto (the paper's rule), 'LogRate(2)' or 'Radius(0.2, scale=logit_sd)'.",
)
@click.option("--exact", multiple=True, metavar="COLUMN", help="Match exactly on it. Repeatable.")
@click.option("--bias-adjust", is_flag=True, help="Adjust by regression on the formula's terms.")
@click.option("--adjust-for", metavar="TERMS", help="Adjust by regression on these terms instead.")
@click.option(
    "--missing",
    type=_words("raise", "drop"),
    default="raise",
    help="Stop at missing values, or drop their rows.",
)
@click.option("--weights", metavar="COLUMN", help="Whole-number frequency weights.")
@click.option("--common-support", is_flag=True, help="Trim to the scores that both arms cover.")
@click.option(
    "--unmatched",
    type=_words("drop", "zero"),
    default="drop",
    help="Drop units without a match, or count them as zero effects.",
)
@click.option("--treated", metavar="VALUE", help="The treatment's value that means treated.")
@click.option("--event", metavar="VALUE", help="A two-valued outcome's value that means 1.")
@click.option("--link", type=_words("logit", "probit"), default="logit", help="The score model.")
@click.option("--split", is_flag=True, help="Fit the score on a random half, and match the rest.")
@click.option("--split-column", metavar="COLUMN", help="Fit the score on the rows where it is 1.")
@click.option("--seed", type=int, help="For --split; by default one is drawn and shown.")
@click.option(
    "--variance",
    type=_words("influence", "kernel"),
    default="influence",
    help="kernel is the paper's estimator, and needs a split.",
)
@click.option("--bandwidth", type=float, help="Kernel variance: bandwidth on the score.")
@click.option(
    "--index-bandwidth", type=float, help="Kernel variance: bandwidth on the linear index."
)
@click.option("--trim", type=float, help="Kernel variance: width trimmed from each end.")
@click.option("--level", type=float, default=0.95, help="Confidence level.")
@click.option(
    "--format",
    "style",
    type=_words("text", "json", "csv"),
    default="text",
    help="How to print the result.",
)
@click.option("--report", metavar="PATH", help="Write an HTML report.")
@click.option("--matched", metavar="PATH", help="Write the matched rows and their weights as CSV.")
@click.option("--encoding", metavar="NAME", help="FILE's encoding, such as cp1250.")
@click.option("--delimiter", metavar="CHAR", help="FILE's delimiter: a character, tab or space.")
@click.option("--decimal", type=_words(".", ","), help="FILE's decimal mark.")
@click.option(
    "--header-row", type=int, metavar="LINE", help="The line of FILE's column names, from 1."
)
@click.option("--table", metavar="NAME", help="FILE's sheet or data frame, if it has several.")
@click.option("--na-values", multiple=True, metavar="VALUE", help="It means missing. Repeatable.")
@click.option(
    "--text-columns", multiple=True, metavar="COLUMN", help="Keep it as labels. Repeatable."
)
def estimate(**options: Any) -> None:
    """Estimate a treatment effect from a study file.

    FILE is CSV or other text (gzipped too), .rds, .RData, .dta, .sav, .sas7bdat, .xpt, .xlsx or
    Parquet. The result goes to standard output, and warnings to standard error.
    """
    from calmatch._frontdoors.estimate_command import run_estimate

    run_estimate(**options)


def _say(kind: str, message: object) -> None:
    """Write one line to standard error, with flags in place of Python's arguments."""
    text = re.sub(r" \(\w+= in Python\)|; BiasAdjust=True in Match", "", str(message))
    text = re.sub(rf"\b({_FLAGS})=", r"--\1 ", text)
    text = re.sub(
        r"\b(split|bias_adjust)=True", lambda found: "--" + found[1].replace("_", "-"), text
    )
    click.echo(f"{kind}: {' '.join(text.split())}", err=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # A legacy console must not lose a result over one character of a column's name.
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CalmatchWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            return _calmatch.main(arguments, "calmatch", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        _say("error", error.format_message())
        return 2
    except click.Abort:
        _say("error", "Interrupted.")
        return 130
    except (CalmatchError, OSError) as error:
        _say("error", error)
    except MemoryError:
        _say("error", "Out of memory. Use fewer rows or terms.")
    except Exception as error:
        if os.environ.get("CALMATCH_DEBUG"):
            raise
        _say("error", f"A fault in calmatch: {error!r}. Set CALMATCH_DEBUG=1 for the traceback.")
    return 1
