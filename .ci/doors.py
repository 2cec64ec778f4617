"""Write the declared options into the doors' signatures and help, and into the manual.

Editors and the API reference read source files, so the options must stand there in full. Run
`tox -e doors` after changing a declaration; with --check, this fails if anything is out of date.
"""

import ast
import re
import subprocess
import sys
import textwrap
from pathlib import Path

from calmatch._designs.kinds import DESIGNS
from calmatch._effects.measures import MEASURES
from calmatch._options.declared import GROUPS, OPTIONS
from calmatch._options.option import Option, feature_in_words
from calmatch._pipeline.variances import VARIANCES

ROOT = Path(__file__).parents[1]


def options(*groups: str, without: str = "", also: str = "") -> list[Option]:
    """List the options of some groups. A door writes by hand those that it takes otherwise."""
    grouped = [option for group in groups for option in GROUPS[group]]
    kept = [option for option in grouped if option.name not in without.split()]
    return [*kept, *(OPTIONS[name] for name in also.split())]


DOORS = {
    ("_frontdoors/estimate.py", "radius_match"): options("design", "radius", "lasso"),
    ("_frontdoors/weight.py", "weight"): options(
        "design", "lasso", without="estimand exact", also="weights flexible"
    ),
    ("_frontdoors/estimate.py", "estimate"): options(
        "design", "radius", "lasso", "effect", without="effect variance conditional crossover"
    ),
    ("_frontdoors/risk_set_match.py", "risk_set_match"): options(
        also="exact missing seed cluster std_caliper imputations"
    ),
    ("_results/sample.py", "estimate"): options("effect", also="cluster"),
    ("_rcompat/matchit.py", "matchit"): options(
        "design", "pairs", "lasso", without="link cluster estimand"
    ),
}


def _entry(option: Option, indent: str) -> str:
    kind = re.sub(r"Literal\[(.*?)\]", r"{\1}", option.type).removesuffix(" | None")
    for alias, words in {"ColumnLike": "str | array_like", "Level": "value", " | ": " or "}.items():
        kind = kind.replace(alias, words)
    deeper = indent + "    "
    text = textwrap.fill(option.help, 100, initial_indent=deeper, subsequent_indent=deeper)
    return f"{indent}{option.name} : {kind}{', optional' * (option.default is None)}\n{text}\n"


def _with_help(text: str, declared: list[Option], indent: str) -> str:
    section = re.search(r"Parameters\n *-+\n((?: +\S.*\n)+)", text)
    assert section is not None
    entries, names = (
        re.findall(rf"{indent}\S.*\n(?:{indent} +.*\n)*", section[1]),
        {o.name for o in declared},
    )
    by_hand = [
        e
        for e in entries
        if not set(re.split(r",? ", e.split(" :")[0].split("\n")[0].strip())) <= names
    ]
    last = [entry for entry in by_hand if entry.lstrip().startswith("**")]
    written = [
        *(e for e in by_hand if e not in last),
        *(_entry(o, indent) for o in declared),
        *last,
    ]
    return text.replace(section[1], "".join(written))


def _rewritten(source: str, name: str, declared: list[Option]) -> str:
    door = next(n for n in ast.walk(ast.parse(source)) if getattr(n, "name", None) == name)
    assert isinstance(door, ast.FunctionDef)
    lines, names = source.splitlines(keepends=True), {option.name for option in declared}
    help_text, indent = door.body[0], " " * (door.col_offset + 4)
    place = slice(help_text.lineno - 1, help_text.end_lineno)
    lines[place] = [_with_help("".join(lines[place]), declared, indent)]
    keywords = [
        (arg, value) for arg, value in zip(door.args.kwonlyargs, door.args.kw_defaults, strict=True)
    ]
    kept = [
        f"{ast.unparse(arg)} = {ast.unparse(value)}"
        for arg, value in keywords
        if value and arg.arg not in names
    ]
    written = [f"{option.name}: {option.type} = {option.default!r}" for option in declared]
    place = slice(keywords[0][0].lineno - 1, (keywords[-1][1] or keywords[-1][0]).end_lineno)
    lines[place] = [f"{indent}{parameter},\n" for parameter in (*written, *kept)]
    return "".join(lines)


def _formatted(source: str, path: Path) -> str:
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(path)]
    return subprocess.run(command, input=source, capture_output=True, text=True, check=True).stdout


def refusals_table() -> str:
    """Write what does not combine, from all that declares a refusal."""
    parts = [*OPTIONS.values(), *DESIGNS, *MEASURES, *VARIANCES.values()]
    barred: dict[str, dict[str, None]] = {}
    for subject, features, _ in (refusal for part in parts for refusal in part.refusals()):
        barred.setdefault(subject, {}).update(dict.fromkeys(map(feature_in_words, features)))
    alike: dict[str, list[str]] = {}
    for subject, features in barred.items():
        alike.setdefault("; ".join(features), []).append(subject.removeprefix("The ").lower())
    rows = [
        f"| {', '.join(subjects)} | {features} |"
        for features, subjects in alike.items()
        if features
    ]
    table = "\n".join(["| This | Refuses |", "|---|---|", *rows])
    return re.sub(r'\w+=("\w+")?', lambda match: f"`{match[0]}`", table)


def wanted() -> dict[Path, str]:
    """Return what each file should hold."""
    files: dict[Path, str] = {}
    for (module, name), declared in DOORS.items():
        path = ROOT / "calmatch" / module
        files[path] = _formatted(
            _rewritten(files.get(path) or path.read_text("utf-8"), name, declared), path
        )
    manual = ROOT / "docs" / "effects.md"
    table = re.compile(r"^\| This \| Refuses \|\n(\|.*\n)+", re.MULTILINE)
    text, tables = table.subn(lambda _: refusals_table() + "\n", manual.read_text("utf-8"))
    assert tables == 1, "The manual has lost its table of what does not combine."
    return files | {manual: text}


if __name__ == "__main__":
    stale = {path: text for path, text in wanted().items() if path.read_text("utf-8") != text}
    if stale and "--check" in sys.argv:
        sys.exit(f"Out of date: {', '.join(path.name for path in stale)}. Run tox -e doors.")
    for path, text in stale.items():
        path.write_text(text, "utf-8")
