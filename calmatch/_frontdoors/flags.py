"""The flags of the command line, in groups that its commands share."""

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
)


# The key under which click's context keeps what is to be said of other repeated flags.
OVERRIDDEN = "calmatch.overridden"


class _Once(click.Option):
    """A flag that takes one value, and does not lose another in silence."""

    def add_to_parser(self, parser: Foreign, ctx: click.Context) -> None:
        parser.add_option(
            obj=self, opts=self.opts, dest=self.name, action="append", nargs=self.nargs
        )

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


def _declared(name: str, lead: str = "") -> Callable[[Command], Command]:
    """Make the flag of a declared option."""
    own, flag = OPTIONS[name], "--" + name.replace("_", "-")
    text = lead + own.help[0].lower() + own.help[1:] if lead else own.help
    if own.takes == "switch" and own.default:
        return option(f"{flag}/--no-{flag[2:]}", default=True, help=text)
    several = own.takes in ("columns", "values")
    by_kind: dict[str, dict[str, Foreign]] = {
        "switch": {"is_flag": True},
        "choice": {"type": _words(*own.choices), "metavar": f"[{'|'.join(own.choices)}]"},
        "int": {"type": int},
        "float": {"type": float},
        "pair": {"type": float, "nargs": 2, "metavar": "FROM TO"},
    }
    settings = by_kind.get(str(own.takes), {"metavar": str(own.takes).upper().removesuffix("S")})
    if own.takes == "choice":
        settings["default"] = own.default
    return option(flag, multiple=several, help=text + " Repeatable." * several, **settings)


def _flags_of(
    group: str, lead: str = "", apart: tuple[str, ...] = ()
) -> list[Callable[[Command], Command]]:
    return [_declared(name, lead) for name in flag_names(group) if name not in apart]


design = _group(
    option("--formula", required=True, help='Score model in R notation: "treatment ~ covariates".'),
    option(
        "--estimand",
        type=_words("ATT", "ATE", "ATC", "ATO"),
        default="ATT",
        metavar="[ATT|ATE|ATC|ATO]",
        help=(
            "Average the effect over the treated, everyone, the controls or, by weights, the "
            "overlap."
        ),
    ),
    *_flags_of("design", apart=("estimand", "link", "cluster")),
    *_flags_of("lasso"),
    option(
        "--method",
        type=_words(
            "radius", "nearest", "optimal", "exact", "subclass", "weight", "risk-set", "crude"
        ),
        default="radius",
        help=(
            "Every unit within a radius; one of matchit()'s four; weights; matching over "
            "time; or everyone."
        ),
    ),
    option(
        "--caliper",
        multiple=True,
        metavar="RULE",
        help="Radius: adaptive (the default), auto (the log(n)/n rule), 'LogRate(2)' or "
        "'Radius(0.2, scale=logit_sd)'. Pairs: a width such as 0.2 or age=1; repeatable.",
    ),
    option(
        "--link",
        type=_words("logit", "probit", "linear.logit", "linear.probit"),
        default="logit",
        help="The score model. With linear., pairs are matched on its linear predictor.",
    ),
    option("--survey-weights", "survey", metavar="COLUMN", help="A survey's sampling weights."),
    option("--psu", metavar="COLUMN", help="The survey's primary sampling units."),
    option("--strata", metavar="COLUMN", help="The survey's strata."),
)

radius = _group(
    *_flags_of("radius", "Radius: ", apart=("flexible",)),
    option("--split-column", metavar="COLUMN", help="Radius: fit the score where it is 1."),
    _declared("flexible"),
)

pairs = _group(
    option(
        "--distance",
        metavar="NAME",
        help="Pairs: glm, mahalanobis, euclidean or a column of scores.",
    ),
    *_flags_of("pairs", "Pairs: ", apart=("replace",)),
    option(
        "--replace/--no-replace",
        default=None,
        help="Pairs and risk sets: let a partner serve several units.",
    ),
    option("--discard-column", metavar="COLUMN", help="Pairs: discard the rows where it is 1."),
    option("--subclass", type=int, help="Subclass: how many strata of the score."),
    option("--score-strata", type=int, help="Weight: by this many fine strata."),
    option(
        "--trim-score",
        metavar="LIMITS",
        help="Weight: keep these scores; 0.1, 0.05,0.9 or common_support.",
    ),
    option(
        "--follow-up", nargs=2, metavar="ENTRY EXIT", help="Risk sets: the columns of follow-up."
    ),
    option("--id", metavar="COLUMN", help="Risk sets: the person, if each has several intervals."),
)

effects = _group(
    option(
        "--outcome",
        required=True,
        multiple=True,
        metavar="COLUMN",
        help='The outcome, or "Surv(time, status)". Repeatable.',
    ),
    *_flags_of("effect"),
    _declared("cluster"),
    option("--by", multiple=True, metavar="COLUMN", help="Add its subgroups. Repeatable."),
    option("--adjust-for", metavar="TERMS", help="Adjust by regression on these terms instead."),
    option("--censoring-terms", metavar="TERMS", help="Model drop-out on these terms instead."),
    option("--bandwidth", type=float, help="Kernel variance: bandwidth on the score."),
    option("--index-bandwidth", type=float, help="Kernel variance: bandwidth on the linear index."),
    option("--trim", type=float, help="Kernel variance: width trimmed from each end."),
    option("--level", type=float, default=0.95, help="Confidence level."),
)

further = _group(
    option("--crude", is_flag=True, help="Also give the unadjusted estimate."),
    option("--medians", is_flag=True, help="Also give each arm's median time to the event."),
    option(
        "--logrank",
        type=_words("plain", "stratified", "unweighted"),
        help="Also give this log-rank test.",
    ),
)
model = _group(
    option("--model", required=True, help='Outcome model: "death ~ qsmk + age".'),
    option("--family", metavar="NAME", help="Such as binomial, conditional_logistic or fine_gray."),
    option("--model-link", metavar="NAME", help="The outcome model's link, such as log."),
    option(
        "--variance",
        type=_words("cluster", "robust", "model"),
        default="cluster",
        help="By set or person, by row, or the model's own.",
    ),
    option("--weighted/--unweighted", default=True, help="Use the design's weights."),
    option("--subset", metavar="CONDITION", help='The rows to fit, such as "age >= 70".'),
    option(
        "--cluster",
        "clusters",
        multiple=True,
        metavar="COLUMN",
        help="Cluster by it. Repeatable, for two ways.",
    ),
    *map(_declared, ("event", "censored", "crossover")),
    option("--exponentiate", is_flag=True, help="In CSV and JSON, give ratios."),
    option("--check-hazards", is_flag=True, help="Test for proportional hazards."),
    option("--standardise", is_flag=True, help="Give the marginal --effect, for Surv at --at."),
    *map(_declared, ("effect", "at")),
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
    option("--report", metavar="PATH", help="Write a report, as .html or .docx."),
    option(
        "--label",
        "labels",
        multiple=True,
        metavar="NAME=TEXT",
        help="A variable's words in the report and Table 1. Repeatable.",
    ),
    option("--min-count", type=int, help="In the report and Table 1, hide the counts under this."),
    option("--matched", metavar="PATH", help="Write the matched rows and their weights as CSV."),
    option("--table-one", metavar="PATH", help="Write Table 1 as .csv, .html or .docx."),
    option(
        "--median",
        multiple=True,
        metavar="COLUMN",
        help="In Table 1, show it as median [IQR]. Repeatable.",
    ),
    option("--smd", type=_words("design", "pooled"), help="Table 1: pooled gives tableone's."),
    option("--tests", is_flag=True, help="Table 1: add p-values."),
    option("--unweighted-table", is_flag=True, help="Table 1: leave out the weights."),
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
    option(
        "--date-columns",
        multiple=True,
        metavar="COLUMN",
        help="Dates that are written as digits, such as 20201101. Repeatable.",
    ),
    option("--imputations", metavar="COLUMN", help="It numbers FILE's stacked imputations."),
    option("--no-imputations", is_flag=True, help="FILE only looks like stacked imputations."),
)


compared = option(
    "--design",
    "designs",
    multiple=True,
    metavar="CALL",
    help=(
        "Another design on the same formula, such as 'weight(estimand=ATO)' or "
        "'nearest(caliper=0.2)'. Repeatable."
    ),
)
