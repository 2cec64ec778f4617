"""How a flag is made: by hand, or from a declared option."""

from collections.abc import Callable, Mapping

import click

from calmatch._base.errors import listing
from calmatch._base.types import Foreign
from calmatch._options.declared import OPTIONS, flag_names

Command = Callable[..., None]


# Typed twice, these ask for both values, so letting the last one win would mislead.
_ONCE = (
    "cluster",
    "at",
    "event",
    "effect",
    "person_time",
    "psu",
    "strata",
    "adjust_for",
    "period",
    "censoring_terms",
    "adherence_terms",
    "deviation",
    "lag",
    "subset",
)


# The key under which click's context keeps what is to be said of other repeated flags.
OVERRIDDEN = "calmatch.overridden"


class _LastCounts(click.Option):
    """A flag whose every use is collected, so that none is overridden in silence."""

    def _disagreement(self, typed: list[Foreign]) -> str:
        raise NotImplementedError

    def consume_value(self, ctx: click.Context, opts: Mapping[str, Foreign]) -> Foreign:
        name, typed = str(self.name), opts.get(str(self.name))
        if not isinstance(typed, list):
            return super().consume_value(ctx, opts)
        if len(set(typed)) > 1:
            problem = self._disagreement(typed)
            ctx.meta.setdefault(OVERRIDDEN, []).append(f"{problem} The last one counted.")
        return super().consume_value(ctx, {**opts, name: typed[-1]})


class _Once(_LastCounts):
    """A flag that takes one value."""

    def add_to_parser(self, parser: Foreign, ctx: click.Context) -> None:
        parser.add_option(
            obj=self, opts=self.opts, dest=self.name, action="append", nargs=self.nargs
        )

    def _disagreement(self, typed: list[Foreign]) -> str:
        problem = f"{self.opts[0]} takes one value, but was given {listing(typed)}."
        if self.name in _ONCE:
            raise click.UsageError(f"{problem} Run the command once for each.")
        return problem


class _Either(_LastCounts):
    """A switch and its opposite."""

    def add_to_parser(self, parser: Foreign, ctx: click.Context) -> None:
        for opts, value in ((self.opts, True), (self.secondary_opts, False)):
            parser.add_option(
                obj=self, opts=opts, dest=self.name, action="append_const", const=value
            )

    def _disagreement(self, typed: list[Foreign]) -> str:
        return f"{self.opts[0]} and {self.secondary_opts[0]} disagree."


def option(*names: str, **settings: Foreign) -> Callable[[Command], Command]:
    """Declare a flag."""
    if "/" in names[0]:
        return click.option(*names, cls=_Either, **settings)
    is_single = not (settings.get("multiple") or settings.get("is_flag"))
    return click.option(*names, cls=_Once if is_single else click.Option, **settings)


def words(*choices: str) -> click.Choice[str]:
    """Declare a choice among words."""
    return click.Choice(choices, case_sensitive=False)


def group(*flags: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Join flags into one decorator."""

    def add(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return add


def declared(name: str, lead: str = "") -> Callable[[Command], Command]:
    """Make the flag of a declared option."""
    declaration, flag = OPTIONS[name], "--" + name.replace("_", "-")
    text = lead + declaration.help[0].lower() + declaration.help[1:] if lead else declaration.help
    if declaration.takes == "switch" and declaration.default:
        return option(f"{flag}/--no-{flag[2:]}", default=True, help=text)
    several = declaration.takes in ("columns", "values")
    by_kind: dict[str, dict[str, Foreign]] = {
        "switch": {"is_flag": True},
        "choice": {
            "type": words(*declaration.choices),
            "metavar": f"[{'|'.join(declaration.choices)}]",
        },
        "int": {"type": int},
        "float": {"type": float},
        "pair": {"type": float, "nargs": 2, "metavar": "FROM TO"},
    }
    settings = by_kind.get(
        str(declaration.takes), {"metavar": str(declaration.takes).upper().removesuffix("S")}
    )
    if declaration.takes == "choice":
        settings["default"] = declaration.default
    return option(flag, multiple=several, help=text + " Repeatable." * several, **settings)


def flags_of(
    kind: str, lead: str = "", apart: tuple[str, ...] = ()
) -> list[Callable[[Command], Command]]:
    """Make the flags of one group of declared options."""
    return [declared(name, lead) for name in flag_names(kind) if name not in apart]
