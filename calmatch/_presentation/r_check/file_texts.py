"""The text of rows.csv and check.R, for one or more checks."""

import hashlib
import textwrap
from collections.abc import Sequence
from importlib.resources import files
from itertools import groupby

import pandas as pd

from calmatch._base.version import VERSION
from calmatch._inputs.column_types import level_name
from calmatch._presentation.r_check import r_text
from calmatch._presentation.r_check.part import Check, Code, Part

ROWS, SCRIPT = "rows.csv", "check.R"
_SEAL = "# A new export replaces this file only if it still has the checksum "
# Above this many levels, an ordered factor gets dummies and not polynomial contrasts.
_MOST_ORDERED_LEVELS = 20


def _level_texts(factor: pd.Categorical) -> list[str]:
    """Write levels so that they survive read.csv, and stay apart."""
    texts = [str(level_name(level)) for level in factor.categories]
    if all(text.isprintable() for text in texts) and len(set(texts)) == len(texts):
        return texts
    shown = ("".join(c if c.isprintable() else " " for c in text) for text in texts)
    return [f"{text} ({number})" for number, text in enumerate(shown, 1)]


def _cells(column: pd.Series) -> pd.Series:
    """Write a column as the fields of a CSV file. Text is always quoted, and a gap never is."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        quoted = ['"' + text.replace('"', '""') + '"' for text in _level_texts(column.array)]
        return pd.Series([*quoted, ""]).iloc[column.cat.codes].set_axis(column.index)
    if column.dtype.kind == "b":
        return column.astype(object).map({True: "TRUE", False: "FALSE"}).fillna("")
    return column.map(r_text.number).replace("NA", "")


def _rows_text(parts: Sequence[Part]) -> str:
    tables = [
        pd.DataFrame({name: _cells(column) for name, column in part.table().items()})
        for part in parts
    ]
    if len(tables) > 1:
        for number, table in enumerate(tables, 1):
            table.insert(0, "part", str(number))
    cells = pd.concat(tables, ignore_index=True).fillna("")
    lines = [tuple(cells.columns), *cells.itertuples(index=False, name=None)]
    return "".join(",".join(line) + "\n" for line in lines)


def _body(part: Part, rows: str) -> list[str]:
    """Return a part's code, after the lines that give its columns their types."""
    columns, lines = part.people | part.rows, []
    for name, label in part.renamed.items():
        lines += r_text.comment(f"The column {name} holds {label}.").split("\n")
    factors = {name: v for name, v in columns.items() if isinstance(v, pd.Categorical)}
    if factors:
        names = r_text.vector(map(r_text.string, factors))
        lines += f"lines <- with_numbers({rows}, except = {names})".split("\n")
    else:
        lines.append(f"lines <- with_numbers({rows})")
    for name, factor in factors.items():
        levels = r_text.vector(map(r_text.string, _level_texts(factor)))
        is_ordered = bool(factor.ordered) and len(factor.categories) <= _MOST_ORDERED_LEVELS
        code = f"lines${name} <- factor(lines${name}, {levels}{', ordered = TRUE' * is_ordered})"
        lines += code.split("\n")
    lines.append("people <- lines" + "[!duplicated(lines$row), ]" * part.repeats_people)
    return [*lines, *_with_notes(part)]


def _with_notes(code: Code) -> list[str]:
    notes = [f"not_checked({r_text.string(text)})" for text in dict.fromkeys(code.unchecked)]
    return [*code.lines, *([""] if notes else []), *notes]


def _figures(code: Code) -> str:
    figures = ",\n".join(f"  {name} = {value}" for name, value in code.figures.items())
    return f"list(\n{figures}\n)"


def _imputations(check: Check, first: int) -> list[str]:
    """Run each imputation's part, in one loop as long as their code is the same."""
    figures = ",\n".join(textwrap.indent(_figures(part), "  ") for part in check.parts)
    lines = [f"reported <- list(\n{figures}\n)", "each <- list()"]
    rows = f"exported[exported$part == {f'{first - 1} + ' * (first > 1)}k, ]"
    numbered = enumerate((_body(part, rows) for part in check.parts), 1)
    for body, alike in groupby(numbered, key=lambda pair: pair[1]):
        numbers = [number for number, _ in alike]
        steps = [
            'heading(paste("Imputation", k))',
            "calmatch <- reported[[k]]",
            *body,
            f"each[[k]] <- {check.kept}",
        ]
        loop = f"for (k in {numbers[0]}:{numbers[-1]}) {{"
        lines += [loop, textwrap.indent("\n".join(steps), "  "), "}"]
    return [*lines, "", 'heading("Pooled")', f"calmatch <- {_figures(check)}", *_with_notes(check)]


def _check_text(check: Check, first: int, is_alone: bool) -> str:
    lines = ["# " + "=" * (r_text.WIDTH - 2), f"heading({r_text.string(check.title)})", ""]
    if len(check.parts) > 1:
        return "\n".join([*lines, "# calmatch's numbers.", *_imputations(check, first)])
    (part,) = check.parts
    rows = "exported" if is_alone else f"exported[exported$part == {first}, ]"
    lines += ["# calmatch's numbers.", f"calmatch <- {_figures(part)}", ""]
    return "\n".join([*lines, *_body(part, rows)])


def _with_earlier_ones(checks: Sequence[Check]) -> list[Check]:
    """Put first the checks that others rest on. One that several results share comes once."""
    earlier = (step for check in checks for part in check.parts for step in part.earlier)
    distinct = {(step.title, _rows_text(step.parts)): step for step in earlier}
    return [*distinct.values(), *checks]


def md5_of(content: bytes) -> str:
    """Return the checksum that base R can compute too."""
    return hashlib.md5(content, usedforsecurity=False).hexdigest()


def _sealed(script: str) -> str:
    return f"{script}{_SEAL}{md5_of(script.encode())}\n"


def is_as_written(script: str) -> bool:
    """Tell whether a script is an export's, without any edit."""
    return script == _sealed(script.rpartition(_SEAL)[0])


def texts_of(checks: Sequence[Check]) -> dict[str, str]:
    """Return the two files. With several parts, the column `part` tells their rows apart."""
    checks = _with_earlier_ones(checks)
    parts = [part for check in checks for part in check.parts]
    rows, sections, first = _rows_text(parts), [], 1
    for check in checks:
        sections.append(_check_text(check, first, len(parts) == 1))
        first += len(check.parts)
    packages = sorted({package for part in parts for package in part.packages})
    script = Code()
    script.write(
        files(__package__).joinpath("template.R").read_text(encoding="ascii"),
        version=VERSION,
        libraries="".join(f"library({name})\n" for name in packages),
        precise_cox="\nprecise_cox <- coxph.control(1e-11, toler.chol = 1e-13, iter.max = 50)"
        * any("precise_cox" in line for part in parts for line in part.lines),
        md5=md5_of(rows.encode()),
        checks="\n\n".join(sections),
    )
    return {ROWS: rows, SCRIPT: _sealed("\n".join(script.lines) + "\n")}
