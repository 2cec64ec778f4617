"""The flags of the command line, in groups that its commands share."""

from collections.abc import Callable, Mapping

import click

from calmatch._base.errors import listing
from calmatch._base.types import Foreign

Command = Callable[..., None]
_EFFECTS = (
    "difference",
    "risk_ratio",
    "odds_ratio",
    "hazard_ratio",
    "rmst_difference",
    "rate_ratio",
    "rate_difference",
)


# Typed twice, these ask for both values, so letting the last one win would mislead.
_ONCE = ("cluster", "at", "event", "effect", "person_time", "psu", "strata", "adjust_for")


# The key under which click's context keeps what is to be said of other repeated flags.
OVERRIDDEN = "calmatch.overridden"


class _Once(click.Option):
    """A flag that takes one value, and does not lose another in silence."""

    def add_to_parser(self, parser: Foreign, ctx: click.Context) -> None:
        parser.add_option(obj=self, opts=self.opts, dest=self.name, action="append")

    def consume_value(self, ctx: click.Context, opts: Mapping[str, Foreign]) -> Foreign:
        name, typed = str(self.name), opts.get(str(self.name))
        if not isinstance(typed, list):
            return super().consume_value(ctx, opts)
        if len(set(typed)) > 1:
            problem = f"{self.opts[0]} takes one value, but was given {listing(typed)}."
            if name in _ONCE:
                raise click.UsageError(f"{problem} Run the command once for each.")
            ctx.meta.setdefault(OVERRIDDEN, []).append(f"{problem} The last one counted.")
        return super().consume_value(ctx, {**opts, name: typed[-1]})


def option(*names: str, **settings: Foreign) -> Callable[[Command], Command]:
    """Declare a flag."""
    is_single = not (settings.get("multiple") or settings.get("is_flag") or "/" in names[0])
    return click.option(*names, cls=_Once if is_single else click.Option, **settings)


def _words(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


def _group(*flags: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return add


design = _group(
    option("--formula", required=True, help='Score model in R notation: "treatment ~ covariates".'),
    option(
        "--estimand",
        type=_words("ATT", "ATE", "ATC"),
        default="ATT",
        metavar="[ATT|ATE|ATC]",
        help="Average over the treated, everyone, or the controls.",
    ),
    option(
        "--method",
        type=_words("radius", "nearest", "optimal"),
        default="radius",
        help="Use every unit within a radius, or form pairs as matchit() does.",
    ),
    option(
        "--caliper",
        multiple=True,
        metavar="RULE",
        help="Radius: adaptive (the default), auto (the log(n)/n rule), 'LogRate(2)' or "
        "'Radius(0.2, scale=logit_sd)'. Pairs: a width such as 0.2 or age=1; repeatable.",
    ),
    option("--exact", multiple=True, metavar="COLUMN", help="Match exactly on it. Repeatable."),
    option(
        "--link",
        type=_words("logit", "probit", "linear.logit", "linear.probit"),
        default="logit",
        help="The score model. With linear., pairs are matched on its linear predictor.",
    ),
    option("--treated", metavar="VALUE", help="The treatment's value that means treated."),
    option(
        "--missing",
        type=_words("raise", "drop"),
        default="raise",
        help="Stop at missing values, or drop their rows.",
    ),
    option("--seed", type=int, help="For random steps; by default one is drawn and shown."),
    option("--survey-weights", "survey", metavar="COLUMN", help="A survey's sampling weights."),
    option("--psu", metavar="COLUMN", help="The survey's primary sampling units."),
    option("--strata", metavar="COLUMN", help="The survey's strata."),
)

radius = _group(
    option("--weights", metavar="COLUMN", help="Radius: whole-number frequency weights."),
    option("--common-support", is_flag=True, help="Radius: trim to scores that both arms cover."),
    option(
        "--unmatched",
        type=_words("drop", "zero"),
        default="drop",
        help="Radius: drop units without a match, or count them as zero effects.",
    ),
    option("--split", is_flag=True, help="Radius: fit the score on a random half, match the rest."),
    option("--split-column", metavar="COLUMN", help="Radius: fit the score where it is 1."),
    option("--flexible", is_flag=True, help="Use cross-fitted learners (the learn extra)."),
)

pairs = _group(
    option("--distance", metavar="NAME", help="Pairs: glm, mahalanobis or a column of scores."),
    option("--ratio", type=int, help="Pairs: partners for each unit; by default 1."),
    option("--replace", is_flag=True, help="Pairs: let a partner serve several units."),
    option("--reuse-max", type=int, help="Pairs: how often a partner may serve."),
    option(
        "--m-order",
        type=_words("largest", "smallest", "closest", "data", "random"),
        help="Pairs: the order of turns.",
    ),
    option(
        "--discard",
        type=_words("none", "treated", "control", "both"),
        help="Pairs: whose units to discard outside the other arm's scores.",
    ),
    option("--reestimate", is_flag=True, help="Pairs: fit the score again after discarding."),
    option("--antiexact", multiple=True, metavar="COLUMN", help="Pairs: differ in it. Repeatable."),
    option(
        "--mahvars",
        multiple=True,
        metavar="COLUMN",
        help="Pairs: be nearest in these by Mahalanobis distance. Repeatable.",
    ),
    option(
        "--std-caliper/--no-std-caliper",
        default=True,
        help="Pairs: whether widths are in standard deviations.",
    ),
    option("--s-weights", metavar="COLUMN", help="Pairs: sampling weights as MatchIt uses them."),
)

effects = _group(
    option(
        "--outcome",
        required=True,
        multiple=True,
        metavar="COLUMN",
        help='The outcome, or "Surv(time, status)". Repeatable.',
    ),
    option(
        "--effect",
        type=_words(*_EFFECTS),
        help="By default a difference; for Surv without --at a hazard ratio; with --person-time "
        "a rate ratio.",
    ),
    option("--event", metavar="VALUE", help="The outcome's value that means the event."),
    option(
        "--censored",
        multiple=True,
        metavar="VALUE",
        help="A status that means censored. Repeatable.",
    ),
    option("--at", type=float, metavar="TIME", help="The time of a risk or restricted mean."),
    option("--person-time", metavar="COLUMN", help="Time at risk, which makes the outcome a rate."),
    option("--cluster", metavar="COLUMN", help="Groups of units that are not independent."),
    option("--by", multiple=True, metavar="COLUMN", help="Add its subgroups. Repeatable."),
    option("--conditional", is_flag=True, help="Pairs: an odds or hazard ratio within the sets."),
    option("--bias-adjust", is_flag=True, help="Adjust by regression on the formula's terms."),
    option("--adjust-for", metavar="TERMS", help="Adjust by regression on these terms instead."),
    option(
        "--check-model/--no-check-model",
        default=True,
        help="Look for squares and products that the formula lacks.",
    ),
    option(
        "--variance",
        type=_words("influence", "robust", "kernel"),
        help="By default influence, or clustered by set for disjoint pairs. robust takes the "
        "weights as fixed. kernel needs a split.",
    ),
    option("--bandwidth", type=float, help="Kernel variance: bandwidth on the score."),
    option("--index-bandwidth", type=float, help="Kernel variance: bandwidth on the linear index."),
    option("--trim", type=float, help="Kernel variance: width trimmed from each end."),
    option("--level", type=float, default=0.95, help="Confidence level."),
)

outputs = _group(
    option(
        "--format",
        "style",
        type=_words("text", "json", "csv"),
        default="text",
        help="How to print the result.",
    ),
    option("--report", metavar="PATH", help="Write an HTML report."),
    option("--matched", metavar="PATH", help="Write the matched rows and their weights as CSV."),
    option("--table-one", metavar="PATH", help="Write Table 1 as .csv or .html."),
    option(
        "--median",
        multiple=True,
        metavar="COLUMN",
        help="In Table 1, show it as median [IQR]. Repeatable.",
    ),
)

reading = _group(
    option("--encoding", metavar="NAME", help="FILE's encoding, such as cp1250."),
    option("--delimiter", metavar="CHAR", help="FILE's delimiter: a character, tab or space."),
    option("--decimal", type=_words(".", ","), help="FILE's decimal mark."),
    option("--date-order", type=_words("dmy", "mdy", "ymd"), help="The order in FILE's dates."),
    option(
        "--header-row", type=int, metavar="LINE", help="The line of FILE's column names, from 1."
    ),
    option("--table", metavar="NAME", help="FILE's sheet or data frame, if it has several."),
    option("--na-values", multiple=True, metavar="VALUE", help="It means missing. Repeatable."),
    option("--text-columns", multiple=True, metavar="COLUMN", help="Keep as labels. Repeatable."),
)
