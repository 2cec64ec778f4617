"""The command line. Heavy imports wait inside the commands, so that --help is instant."""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from types import FrameType

import click

from calmatch._base.errors import CalmatchError, CalmatchWarning
from calmatch._base.version import VERSION
from calmatch._frontdoors import flags
from calmatch._frontdoors.flag_kinds import OVERRIDDEN
from calmatch._frontdoors.respelling import with_flags, with_keys

_EXAMPLE = """\b
Example:
  calmatch estimate nhefs.csv --formula "qsmk ~ age + I(age^2) + sex" \\
    --outcome death --effect risk_ratio --report report.html"""
_FILE = """FILE is CSV or other text (compressed too), .rds, .RData, .dta, .sav, .sas7bdat, .xpt, a
workbook, Parquet or Feather. The result goes to standard output, and warnings to standard error."""


def _run(command: Callable[[dict[str, object]], None], options: dict[str, object]) -> None:
    """Pass on the flags that were typed, so that the rest take their defaults from Python."""
    context, untyped = click.get_current_context(), click.core.ParameterSource.DEFAULT
    command({k: v for k, v in options.items() if context.get_parameter_source(k) is not untyped})
    for message in context.meta.get(OVERRIDDEN, ()):
        click.echo(f"warning: {message}", err=True)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(VERSION, prog_name="calmatch", message="%(prog)s %(version)s")
def _calmatch() -> None:
    """Estimate treatment effects by caliper matching on the propensity score."""


@_calmatch.command()
@click.option("--into", metavar="FOLDER", help="Instead, write an example study to start from.")
def demo(into: str | None) -> None:
    """Analyse the NSW, CPS and NHEFS data that come with calmatch."""
    from calmatch._frontdoors.demo import run_demo, write_example

    if into is None:
        run_demo()
    else:
        click.echo(f"Wrote an example. Run it with: calmatch run {write_example(into)}")


@_calmatch.command()
@click.argument("study")
@click.option("--into", metavar="FOLDER", help="Write there, and not where the file says.")
@click.option(
    "--design-only", is_flag=True, help="Write the flow, Table 1 and balance, and no outcome."
)
@click.option(
    "--export-r",
    is_flag=True,
    help="Also write check/check.R, which redoes the results in R, and the personal rows it reads.",
)
def run(study: str, into: str | None, design_only: bool, export_r: bool) -> None:
    """Run the STUDY in a TOML file, and write its report, tables and figures."""
    from calmatch._frontdoors.study.run import run_study
    from calmatch._presentation.documents import Paragraph

    folder, document = run_study(study, into, design_only=design_only, export_r=export_r)
    for block in document.blocks:
        if isinstance(block, Paragraph) and block.role == "headline":
            click.echo(block.text)
    click.echo(
        f"Wrote {folder / 'report.docx'} and {folder / 'report.html'}, with tables and figures. "
        f"Read {folder / 'checks.html'} before you rely on them."
    )


@_calmatch.command(help=f"Estimate treatment effects from a data file.\n\n{_FILE}", epilog=_EXAMPLE)
@click.argument("file")
@flags.design
@flags.effects
@flags.further
@flags.compared
@flags.views
@flags.radius
@flags.pairs
@flags.weights
@flags.outputs
@flags.export
@flags.reading
def estimate(**options: object) -> None:
    """Run `calmatch estimate`."""
    from calmatch._frontdoors.commands import run_estimate

    _run(run_estimate, options)


@_calmatch.command(
    help=f"Match the people in a data file, and show its balance. It needs no outcome.\n\n{_FILE}"
)
@click.argument("file")
@flags.design
@flags.views
@flags.radius
@flags.pairs
@flags.weights
@flags.outputs
@flags.reading
def match(**options: object) -> None:
    """Run `calmatch match`."""
    from calmatch._frontdoors.commands import run_match

    _run(run_match, options)


@_calmatch.command(
    help=f"Fit one of R's outcome models to the matched rows of a data file.\n\n{_FILE}"
)
@click.argument("file")
@flags.design
@flags.model
@flags.radius
@flags.pairs
@flags.weights
@flags.outputs
@flags.export
@flags.reading
def regress(**options: object) -> None:
    """Run `calmatch regress`."""
    from calmatch._frontdoors.commands import run_regress

    _run(run_regress, options)


def _say(kind: str, message: object, typed: Sequence[str] = ()) -> None:
    """Write a message to standard error: in one line, unless it lists a study file's mistakes."""
    is_of_a_study = list(typed[:1]) == ["run"]
    text = with_keys(str(message)) if is_of_a_study else with_flags(str(message), typed)
    click.echo(f"{kind}: {text}", err=True)


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """Unwind when the terminal closes or a scheduler ends the job, so that no draft is left."""

    def end(number: int, _: FrameType | None) -> None:
        raise SystemExit(128 + number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with ExitStack() as undo:
        # Under nohup, a signal is ignored and must stay so. Only the main thread may catch one.
        for number in (n for n in numbers if signal.getsignal(n) is signal.SIG_DFL):
            with suppress(ValueError):
                undo.callback(signal.signal, number, signal.signal(number, end))
        yield


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # A legacy console must not lose a result over one character of a column's name.
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    say = partial(_say, typed=sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings(), _ending_tidily():
            warnings.simplefilter("always", CalmatchWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            return _calmatch.main(arguments, "calmatch", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        click.echo(f"error: {' '.join(error.format_message().split())}", err=True)
        return 2
    except click.Abort:
        _say("error", "Interrupted.")
        return 130
    except (CalmatchError, OSError) as error:
        say("error", error)
    except MemoryError:
        _say("error", "Out of memory. Use fewer rows or terms.")
    except Exception as error:
        if os.environ.get("CALMATCH_DEBUG"):
            raise
        _say("error", f"A fault in calmatch: {error!r}. Set CALMATCH_DEBUG=1 for the traceback.")
    return 1
