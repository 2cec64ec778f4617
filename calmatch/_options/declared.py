"""The options of designs and of effects. After a change here, run `tox -e doors`."""

from dataclasses import replace

from calmatch._options.option import Option


class _UsualEffect(str):
    """The released default, "difference", told apart from the same word passed on purpose."""

    __slots__ = ()


USUAL_EFFECT = _UsualEffect("difference")


def _choice(name: str, choices: tuple[str, ...], help: str, *, or_none: bool = False) -> Option:
    """Declare a choice among words, of which the first is the default unless None is."""
    words = ", ".join(f'"{choice}"' for choice in choices)
    kind, default = f"Literal[{words}]" + " | None" * or_none, None if or_none else choices[0]
    return Option(name, kind, default, help, choices, takes="choice")


def _switch(name: str, help: str, default: bool = False) -> Option:
    return Option(name, "bool", default, help, takes="switch")


def _column(name: str, help: str) -> Option:
    return Option(name, "ColumnLike", None, help, takes="column")


def _columns(name: str, help: str) -> Option:
    return Option(name, "str | Sequence[str] | None", None, help, takes="columns")


_OF_ANY_DESIGN = (
    _choice(
        "estimand",
        ("ATT", "ATE", "ATC"),
        "Average the effect over the treated, everyone, or the controls.",
    ),
    _columns("exact", "Columns on which matches must be equal."),
    _choice(
        "missing",
        ("raise", "drop"),
        "What to do with rows that miss a value in a column that is used.",
    ),
    _choice("link", ("logit", "probit"), "The link of the score model."),
    Option(
        "seed",
        "Seed",
        None,
        "For any random step. By default one is drawn and recorded.",
        takes="int",
    ),
    Option(
        "treated",
        "Level | None",
        None,
        "The treatment's value that means treated, where its labels leave doubt.",
        takes="value",
    ),
    _column("cluster", "Groups of units that are not independent, such as hospitals."),
    Option(
        "survey",
        "Survey | None",
        None,
        "Sampling weights, PSUs and strata, for the effect in the population.",
        excludes={
            (
                "weights",
                "cluster",
            ): "A survey has its own weights and clusters. Pass them as Survey(weights, psu)."
        },
    ),
    Option(
        "imputations",
        "str | Literal[False] | None",
        None,
        "The column that numbers the imputations, if the data are a stack of them. Those of mice, "
        "Stata, SAS and SPSS are found by their names; False takes the rows as they are.",
        takes="column",
    ),
)
_LASSO_ONCE = "A lasso is fitted once, on all rows. Leave one of them out."
_OF_A_LASSO = (
    Option(
        "codes",
        "TableLike",
        None,
        "Sparse columns for the score, which is then a lasso logit with the formula's terms "
        "unpenalised: a SciPy matrix, sparse pandas columns, or a table or file of people and "
        "codes.",
        takes="file",
        excludes={("split", "reestimate"): _LASSO_ONCE},
    ),
    replace(
        _choice("penalty", ("lasso",), "Penalise the formula's terms too.", or_none=True),
        excludes={("flexible", "split", "reestimate"): _LASSO_ONCE},
    ),
)
_OF_A_RADIUS = (
    Option(
        "caliper",
        'Literal["adaptive", "auto"] | LogRate | Radius',
        "adaptive",
        'The rule for the radius. "auto" is that of Kormos and others; "adaptive" also suits thin '
        "tails and rare exposures.",
    ),
    Option(
        "split",
        "bool | ColumnLike",
        False,
        "Fit the score on a random half, or on the marked rows, and match the rest.",
        takes="switch",
    ),
    _choice(
        "unmatched",
        ("drop", "zero"),
        "Leave out the units that have no match, or count them as zero effects.",
    ),
    _column("weights", "Whole-number frequency weights, equal to repeating rows."),
    _switch("common_support", "First remove the units outside the scores that both arms cover."),
    Option(
        "flexible",
        "bool | Learners",
        False,
        "Cross-fit the score and the outcome with learners, and match on the residuals. It needs "
        "the learn extra. With codes, the score stays a lasso, and the outcome is also adjusted "
        "for the codes that predict it.",
        takes="switch",
        excludes={
            ("bias_adjust",): "It already adjusts for the covariates. Leave bias_adjust out."
        },
    ),
)
_OF_PAIRS = (
    Option("ratio", "int", 1, "Partners for each unit. Incomplete sets stay.", takes="int"),
    _switch("replace", "Let a partner serve several units."),
    Option(
        "reuse_max",
        "float | None",
        None,
        "How often a partner may serve. It overrides replace.",
        takes="int",
    ),
    _choice(
        "m_order",
        ("largest", "smallest", "closest", "data", "random"),
        "The order of turns. By default the units that are hardest to match go first.",
        or_none=True,
    ),
    replace(
        _choice(
            "discard",
            ("none", "treated", "control", "both"),
            "Whose units to discard outside the other arm's range of scores, or a mask of rows.",
        ),
        type='Literal["none", "treated", "control", "both"] | ColumnLike',
    ),
    _switch("reestimate", "Fit the score again after discarding."),
    _columns("antiexact", "Columns in which partners must differ."),
    _columns("mahvars", "Columns in which partners are to be nearest, by Mahalanobis distance."),
    Option(
        "std_caliper",
        "bool | Sequence[bool]",
        True,
        "Whether calipers are in standard deviations.",
        takes="switch",
    ),
    _column(
        "s_weights",
        "Sampling weights, used as MatchIt uses them. For a population's effect, use a survey.",
    ),
)
_OF_AN_EFFECT = (
    Option(
        "effect",
        "str | None",
        None,
        "By default a difference; for Surv without a time a hazard ratio; with person-time a rate "
        "ratio.",
        (
            "difference",
            "risk_ratio",
            "odds_ratio",
            "hazard_ratio",
            "rmst_difference",
            "rate_ratio",
            "rate_difference",
        ),
        takes="choice",
    ),
    Option(
        "at",
        "float | timedelta | None",
        None,
        "The time of a risk, or the end of a restricted mean.",
        takes="float",
    ),
    Option(
        "event",
        "Level | None",
        None,
        "The outcome's value that means the event, where its labels leave doubt. In Surv, other "
        "causes compete with it.",
        takes="value",
    ),
    Option(
        "censored",
        "Level | Sequence[Level] | None",
        None,
        "The values of a status that mean censored.",
        takes="values",
    ),
    Option(
        "period",
        "tuple[float | timedelta, float | timedelta | None] | None",
        None,
        "Count only the events after the first time and up to the second, among those who are "
        "free of them at the first. A risk is then that at the second.",
        takes="pair",
    ),
    Option(
        "censoring",
        "BiasAdjust",
        False,
        "Weigh for drop-out that depends on covariates: on the formula's terms, or on other "
        "terms or columns.",
        takes="switch",
        excludes={("censor_pair",): 'Pass crossover="weight".'},
    ),
    _column(
        "deviation",
        "When each person stopped or switched, on the outcome's clock; missing if they never did. "
        "Follow-up is censored then.",
    ),
    Option(
        "lag",
        "float | timedelta | None",
        None,
        "Events up to this long after a deviation still count.",
        takes="float",
    ),
    Option(
        "adherence",
        "BiasAdjust",
        False,
        "Weigh for deviating, by a model in each arm: on the formula's terms, or on other terms or "
        "columns, which may be the history's.",
        takes="switch",
    ),
    Option(
        "history",
        "History | None",
        None,
        "Covariates that change during follow-up, for the models of deviating and of drop-out.",
    ),
    Option(
        "cap",
        "float | tuple[float, float] | None",
        None,
        "Cap the weights for deviating and drop-out at this quantile of those in the arm at each "
        "time, or at two quantiles.",
    ),
    _choice(
        "crossover",
        ("weight", "censor", "censor_pair", "ignore"),
        "After risk_set_match, what to do when a control starts the treatment; by default, "
        '"weight".',
        or_none=True,
    ),
    _column("person_time", "Each row's time at risk, which makes the outcome a count of events."),
    Option(
        "bias_adjust",
        "BiasAdjust",
        False,
        "Adjust by regression for what differs within matches: on the formula's terms, or on "
        "other terms or columns.",
        takes="switch",
    ),
    Option(
        "variance",
        'Literal["influence", "kernel", "robust"] | KernelVariance | None',
        None,
        'By default the influence function, or for disjoint sets clusters of them. "robust" takes '
        'the weights as fixed, as R does. "kernel" is that of Kormos and others, and needs a '
        "split.",
        ("influence", "robust", "kernel"),
        takes="choice",
    ),
    Option(
        "conditional",
        "bool",
        False,
        "Estimate an odds or hazard ratio within disjoint sets, by conditional logistic or "
        "stratified Cox regression.",
        takes="switch",
        excludes={
            (
                "shared units",
                "weights",
                "sampling",
                "cluster",
                "variance",
                "bias_adjust",
                "flexible",
                "censoring",
                "adherence",
            ): ("It gives odds and hazard ratios within disjoint sets, such as those of matchit().")
        },
    ),
    _switch(
        "check_model",
        "Warn if a wrong model of the treatment, drop-out, stopping, codes that predict the "
        "outcome or the end of the study would move the estimate.",
        default=True,
    ),
)

GROUPS = {
    "design": _OF_ANY_DESIGN,
    "lasso": _OF_A_LASSO,
    "radius": _OF_A_RADIUS,
    "pairs": _OF_PAIRS,
    "effect": _OF_AN_EFFECT,
}
OPTIONS = {option.name: option for group in GROUPS.values() for option in group}


def flag_names(group: str) -> tuple[str, ...]:
    """Name the options of a group that have a flag of their own name."""
    return tuple(option.name for option in GROUPS[group] if option.takes)
