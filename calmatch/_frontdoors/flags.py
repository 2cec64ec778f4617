"""The flags of the command line, in groups that its commands share."""

from calmatch._frontdoors.flag_kinds import declared, flags_of, group, option, words

design = group(
    option("--formula", required=True, help='Score model in R notation: "treatment ~ covariates".'),
    option(
        "--estimand",
        type=words("ATT", "ATE", "ATC", "ATO", "ATM"),
        default="ATT",
        metavar="[ATT|ATE|ATC|ATO|ATM]",
        help=(
            "Average the effect over the treated, everyone, the controls or, by weights, the "
            "overlap or those who could be matched."
        ),
    ),
    *flags_of("design", apart=("estimand", "link", "cluster", "imputations")),
    *flags_of("lasso"),
    option(
        "--method",
        type=words(
            *("radius", "nearest", "optimal", "exact", "subclass"),
            *("weight", "entropy", "risk-set", "crude"),
        ),
        default="radius",
        help=(
            "Every unit within a radius; one of matchit()'s four; weights by the score or by "
            "entropy balancing; matching over time; or everyone."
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
        type=words("logit", "probit", "linear.logit", "linear.probit"),
        default="logit",
        help="The score model. With linear., pairs are matched on its linear predictor.",
    ),
    option("--survey-weights", "survey", metavar="COLUMN", help="A survey's sampling weights."),
    option("--psu", metavar="COLUMN", help="The survey's primary sampling units."),
    option("--strata", metavar="COLUMN", help="The survey's strata."),
)

radius = group(
    *flags_of("radius", "Radius: ", apart=("flexible",)),
    option("--split-column", metavar="COLUMN", help="Radius: fit the score where it is 1."),
    declared("flexible"),
)

pairs = group(
    option(
        "--distance",
        metavar="NAME",
        help="Pairs: glm, mahalanobis, euclidean or a column of scores.",
    ),
    *flags_of("pairs", "Pairs: ", apart=("replace",)),
    option(
        "--replace/--no-replace",
        default=None,
        help="Pairs and risk sets: let a partner serve several units.",
    ),
    option("--discard-column", metavar="COLUMN", help="Pairs: discard the rows where it is 1."),
    option("--subclass", type=int, help="Subclass: how many strata of the score."),
    option(
        "--follow-up", nargs=2, metavar="ENTRY EXIT", help="Risk sets: the columns of follow-up."
    ),
    option("--id", metavar="COLUMN", help="Risk sets: the person, if each has several intervals."),
)

weights = group(
    option("--score-strata", type=int, help="Weight: by this many fine strata."),
    option("--stabilise", is_flag=True, help="Weight: multiply the ATE's by each arm's share."),
    option("--cap", metavar="QUANTILES", help="Weight: cap the weights at 0.99, or 0.01,0.99."),
    option("--given", metavar="COLUMN", help="Weight: by this column of your own."),
    option(
        "--trim-score",
        metavar="LIMITS",
        help="Weight: keep these scores; 0.1, 0.05,0.9 or common_support.",
    ),
    option(
        "--trim-quantiles",
        metavar="QUANTILES",
        help="Weight: keep the scores within these; 0.01, or 0.05,0.95.",
    ),
    option(
        "--asymmetric",
        is_flag=True,
        help="Weight: take the low quantile among the treated, and the high one among controls.",
    ),
    option("--refit", is_flag=True, help="Weight: fit the score again after trimming."),
)

views = group(
    option(
        "--subset",
        metavar="CONDITION",
        help='Keep these rows after matching, such as "age >= 70". Nothing is matched again.',
    ),
    option("--unweighted", is_flag=True, help="Count each row that has weight once."),
)

over_time = group(
    option("--censoring-terms", metavar="TERMS", help="Model drop-out on these terms instead."),
    option("--adherence-terms", metavar="TERMS", help="Model deviating on these terms instead."),
    option(
        "--adherence-cap",
        metavar="QUANTILES",
        help="Cap the weights for deviating and drop-out at 0.99, or 0.01,0.99.",
    ),
    option(
        "--history",
        metavar="PATH",
        help="A file of visits, with covariates that change. --na-values holds for it too.",
    ),
    option("--history-id", metavar="COLUMN", help="The person, in both files."),
    option("--history-time", metavar="COLUMN", help="The time of each visit."),
)

effects = group(
    option(
        "--outcome",
        required=True,
        multiple=True,
        metavar="COLUMN",
        help='The outcome, or "Surv(time, status)". Repeatable.',
    ),
    *flags_of("effect"),
    declared("cluster"),
    option("--by", multiple=True, metavar="COLUMN", help="Add its subgroups. Repeatable."),
    option("--p-adjust", type=words("holm"), help="Also adjust the p-values for several outcomes."),
    option("--adjust-for", metavar="TERMS", help="Adjust by regression on these terms instead."),
    over_time,
    option("--bandwidth", type=float, help="Kernel variance: bandwidth on the score."),
    option("--index-bandwidth", type=float, help="Kernel variance: bandwidth on the linear index."),
    option("--trim", type=float, help="Kernel variance: width trimmed from each end."),
    option("--level", type=float, default=0.95, help="Confidence level."),
)

further = group(
    option("--crude", is_flag=True, help="Also give the unadjusted estimate."),
    option("--medians", is_flag=True, help="Also give each arm's median time to the event."),
    option(
        "--logrank",
        type=words("plain", "stratified", "unweighted"),
        help="Also give this log-rank test.",
    ),
)
model = group(
    option("--model", required=True, help='Outcome model: "death ~ qsmk + age".'),
    option("--family", metavar="NAME", help="Such as binomial, conditional_logistic or fine_gray."),
    option("--model-link", metavar="NAME", help="The outcome model's link, such as log."),
    option(
        "--variance",
        type=words("cluster", "robust", "model"),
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
    option("--by-set/--by-person", default=None, help="A row for each set that a person is in?"),
    option("--ties", type=words("efron", "breslow"), default="efron", help="In a Cox model."),
    *map(declared, ("event", "censored", "crossover", "check_model")),
    *map(declared, ("censoring", "deviation", "lag", "adherence")),
    over_time,
    option("--exponentiate", is_flag=True, help="In CSV and JSON, give ratios."),
    option("--check-hazards", is_flag=True, help="Test for proportional hazards."),
    option(
        "--transform",
        type=words("km", "rank", "identity", "log"),
        help="The scale of time for --check-hazards.",
    ),
    option("--test", multiple=True, metavar="TERMS", help="Test these jointly. Repeatable."),
    option(
        "--test-method", type=words("wald", "likelihood_ratio"), default="wald", help="Its kind."
    ),
    option("--contrast", multiple=True, metavar="SUM", help="Such as 'a + a:b'. Repeatable."),
    option("--standardise", is_flag=True, help="Give the marginal --effect, for Surv at --at."),
    *map(declared, ("effect", "at")),
    option("--population", is_flag=True, help="Let that allow for sampling the covariates."),
    option("--level", type=float, default=0.95, help="Confidence level."),
)
outputs = group(
    option(
        "--format",
        "style",
        type=words("text", "json", "csv"),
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
    option(
        "--table-variable", multiple=True, metavar="COLUMN", help="Table 1: show these. Repeatable."
    ),
    option("--smd", type=words("design", "pooled"), help="Table 1: pooled gives tableone's."),
    option("--tests", is_flag=True, help="Table 1: add p-values."),
    option(
        "--exact-test",
        multiple=True,
        metavar="COLUMN",
        help="Table 1: give it Fisher's test. Repeatable.",
    ),
    option("--correct/--no-correct", default=True, help="Table 1: Yates's correction."),
    option("--unweighted-table", is_flag=True, help="Table 1: leave out the weights."),
)

reading = group(
    option("--encoding", metavar="NAME", help="FILE's encoding, such as cp1250."),
    option("--delimiter", metavar="CHAR", help="FILE's delimiter: a character, tab or space."),
    option("--decimal", type=words(".", ","), help="FILE's decimal mark."),
    option("--date-order", type=words("dmy", "mdy", "ymd"), help="The order in FILE's dates."),
    option(
        "--header-row", type=int, metavar="LINE", help="The line of FILE's column names, from 1."
    ),
    option("--table", metavar="NAME", help="FILE's sheet or data frame, if it has several."),
    option(
        "--na-values",
        multiple=True,
        metavar="VALUE",
        help="It means missing: -99 in any column, or age=-99 in one. Repeatable.",
    ),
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


export = option(
    "--export-r",
    metavar="FOLDER",
    help="Write check.R, which redoes the result in R, and the personal rows that it reads.",
)

compared = option(
    "--design",
    "designs",
    multiple=True,
    metavar="CALL",
    help=(
        "Another design on the same formula and any --codes, such as 'weight(estimand=ATO)' or "
        "'nearest(caliper=0.2)'. Repeatable."
    ),
)
