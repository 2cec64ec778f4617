"""The commands that match: read the file, call Python, and write the outputs."""

from dataclasses import replace

import click
import pandas as pd

from calmatch._base.errors import ArgumentWarning, CalmatchError, warn
from calmatch._base.options import as_level
from calmatch._frontdoors import flag_values, outputs
from calmatch._frontdoors.compare import compare
from calmatch._frontdoors.designs_by_name import options_of
from calmatch._frontdoors.estimate import estimate
from calmatch._frontdoors.flag_samples import Files, has_folds, make_sample, read_files, with_notes
from calmatch._frontdoors.flag_values import Flags
from calmatch._pipeline.code_balance import with_worst_codes
from calmatch._pipeline.request import unadjusted
from calmatch._presentation.descriptions import describe_sample
from calmatch._presentation.imputed import describe_imputed
from calmatch._presentation.tables import frame_table
from calmatch._presentation.text_writer import as_text
from calmatch._results.effect_result import EffectResult
from calmatch._results.pooled import PooledTable
from calmatch._results.regression import RegressionResult
from calmatch._results.sample import MatchedSample
from calmatch._results.table import EffectTable

# What is said of the data, and so holds for every design that is compared.
_OF_THE_DATA = ("missing", "treated", "weights", "s_weights", "survey", "codes", "penalty", "seed")
_FURTHER = ("crude", "medians", "logrank")
_UNLIKE_THE_ESTIMATE = {
    "period": "The log-rank test takes no --period, unlike the estimate.",
    "cluster": (
        "The log-rank test takes no --cluster under this design, unlike the estimate, so its "
        "p-value may be too small. Report the estimate's p-value instead."
    ),
}


def run_match(flags: Flags) -> None:
    """Match, write the outputs, and print the design and its balance."""
    flags = flag_values.with_narrower_dots(flags)
    design = flag_values.design_options(flags)
    sample = make_sample(flags, read_files(flags), design)
    outputs.write_files(flags, sample, sample)
    balance = sample.balance().rename_axis("covariate")
    if not outputs.is_text(flags):
        outputs.print_table(flags, balance.reset_index())
        return
    records = outputs.records_of(sample)
    words = describe_sample(records[0]) if len(records) == 1 else describe_imputed(records)
    summary = words.summary(warnings=())
    shown = with_worst_codes(balance)[
        ["mean_treated_after", "mean_control_after", "smd_before", "smd_after"]
    ]
    click.echo(as_text(replace(summary, blocks=[*summary.blocks, frame_table(shown, "{:.3f}")])))


def _on_sample(flags: Flags, sample: outputs.AnySample, effect: Flags) -> outputs.Shown:
    outcomes, by = (list(dict.fromkeys(flags.get(name, ()))) for name in ("outcome", "by"))
    if "p_adjust" in flags:
        return sample.estimate_many(outcomes, by=by, p_adjust=flags["p_adjust"], **effect)
    if len(outcomes) == 1 and not by:
        return sample.estimate(outcomes[0], **effect)
    return sample.estimate_many(outcomes, by=by, **effect)


def _compared(
    flags: Flags, files: Files, design: Flags, effect: Flags
) -> tuple[outputs.AnySample, outputs.Shown]:
    if len(set(flags["outcome"])) > 1 or flags.keys() & {"by", "p_adjust"}:
        raise CalmatchError("--design needs one outcome, and no --by or --p-adjust.")
    # The table carries the doubts about the file, and not each of its designs.
    notes, files = files.notes, files._replace(notes=[])
    main = make_sample(flags, files, design)
    designs = {flags.get("method", "radius"): main}
    of_data = {name: design[name] for name in _OF_THE_DATA if name in design}
    for text in flags["designs"]:
        method, options = flag_values.other_design(text)
        shared = {
            key: value
            for key, value in of_data.items()
            if key != "seed" or "seed" in options_of(method)
        }
        # A bare name must not take the place of the main design, which goes by its method.
        name = f"{text}()" if text == flags.get("method", "radius") else text
        designs[name] = make_sample(flags | {"method": method}, files, shared | options)
    table: outputs.Shown = compare(designs, flags["outcome"][0], **effect)
    return main, with_notes(notes, table)


def _design_takes_the_cluster(flags: Flags) -> bool:
    """A radius keeps a cluster within one fold, and a log-rank test has only its design's."""
    method = flags.get("method", "radius")
    # Asking for a test must not move the estimate, as other folds would.
    for_the_test = "logrank" in flags and "cluster" in options_of(method) and not has_folds(flags)
    return method == "radius" or for_the_test


def _estimates(
    flags: Flags, files: Files, design: Flags, effect: Flags
) -> tuple[outputs.AnySample, outputs.Shown]:
    (frames, _, notes), by_radius = files, flags.get("method", "radius") == "radius"
    if "designs" in flags:
        return _compared(flags, files, design, effect)
    if "crossover" in effect and flags.get("method") != "risk-set":
        raise CalmatchError("--crossover needs --method risk-set.")
    is_one_call = flags.keys().isdisjoint(("by", "subset", "unweighted", "p_adjust"))
    if by_radius and is_one_call and len(frames) == len(set(flags["outcome"])) == 1:
        design = flag_values.with_columns(design, frames[0]) | {"imputations": False}
        result = estimate(flags["formula"], frames[0], flags["outcome"][0], **design, **effect)
        assert isinstance(result, EffectResult)
        return result.matched_sample, with_notes(notes, result)
    if "cluster" in effect and _design_takes_the_cluster(flags):
        design["cluster"] = effect.pop("cluster")
    sample = make_sample(flags, files, design)
    shown = _on_sample(flags, sample, effect)
    return getattr(shown, "matched_sample", sample), shown


def _logrank(flags: Flags, sample: outputs.AnySample, effect: Flags) -> dict[str, float]:
    """Test on the rows of the estimate, and name any option that the test cannot follow."""
    options = flag_values.arguments_of(MatchedSample.logrank, effect)
    unused = {"period", "cluster"} & effect.keys() - options.keys()
    if outputs.records_of(sample)[0].study.cohort.clusters is not None:
        unused.discard("cluster")
    for name in sorted(unused):
        warn(ArgumentWarning, _UNLIKE_THE_ESTIMATE[name])
    kind = flags["logrank"]
    test = sample.logrank(
        flags["outcome"][0],
        stratified=kind == "stratified",
        weighted=kind != "unweighted",
        **options,
    )
    return {"logrank_statistic": test.statistic, "logrank_p_value": test.p_value}


def _further(
    flags: Flags, sample: outputs.AnySample, result: outputs.Shown, effect: Flags
) -> dict[str, float]:
    """Return the figures that were asked for beside one estimate."""
    asked, level = [name for name in _FURTHER if name in flags], flags.get("level", 0.95)
    if not asked:
        return {}
    if isinstance(result, EffectTable | PooledTable):
        raise CalmatchError(f"--{asked[0]} needs one outcome, and no --by.")
    figures: dict[str, float] = {}
    if "crude" in flags:
        crude = sample.crude.estimate(flags["outcome"][0], **unadjusted(effect))
        names = ("crude_estimate", "crude_conf_low", "crude_conf_high")
        figures |= dict(zip(names, (crude.estimate, *crude.conf_int(level)), strict=True))
    for arm, row in result.medians(level).iterrows() if "medians" in flags else ():
        figures |= {f"median_{arm}_{name}".removesuffix("_median"): v for name, v in row.items()}
    return figures | (_logrank(flags, sample, effect) if "logrank" in flags else {})


def run_estimate(flags: Flags) -> None:
    """Estimate, write the outputs, and print the effects."""
    flags = flag_values.with_narrower_dots(flags)
    level, effect = as_level(flags.get("level", 0.95)), flag_values.effect_options(flags)
    design, files = flag_values.design_options(flags), read_files(flags)
    effect |= files.history
    sample, result = _estimates(flags, files, design, dict(effect))
    further = _further(flags, sample, result, effect)
    outputs.write_files(flags, sample, result)
    if not outputs.is_text(flags):
        is_one = not isinstance(result, EffectTable | PooledTable)
        outputs.print_table(flags, result.tidy(level).assign(**further), one_row=is_one)
        return
    outputs.print_summary(result, level)
    if further:
        outputs.print_numbers(pd.DataFrame({"value": further}), "Further figures")


def _by_term(rows: dict[str, pd.DataFrame]) -> pd.DataFrame:
    numbers = pd.concat(rows.values()).select_dtypes("number")
    return numbers.set_axis(pd.Index(list(rows), name="term"))


def _about_a_model(flags: Flags, fit: RegressionResult, level: float) -> dict[str, pd.DataFrame]:
    """Return the further tables that were asked for, by their captions."""
    tables = {}
    if "check_hazards" in flags:
        options = flag_values.arguments_of(RegressionResult.check_hazards, flags)
        tables["Proportional hazards"] = fit.check_hazards(**options)
    if terms := flags.get("test"):
        method = flags.get("test_method", "wald")
        tables["Joint tests"] = _by_term({text: fit.test(text, method).tidy() for text in terms})
    if sums := flags.get("contrast"):
        as_ratio = "exponentiate" in flags
        rows = {text: fit.contrast(text, as_ratio).tidy(level) for text in sums}
        tables["Contrasts"] = _by_term(rows)
    return tables


def run_regress(flags: Flags) -> None:
    """Fit an outcome model, write the outputs, and print the coefficients."""
    flags = flag_values.with_narrower_dots(flags)
    level, options = as_level(flags.get("level", 0.95)), flag_values.model_options(flags)
    design, files = flag_values.design_options(flags), read_files(flags)
    sample = make_sample(flags, files, design)
    fit = sample.regress(flags["model"], **options, **files.history)
    tables, marginal = _about_a_model(flags, fit, level), None
    if "standardise" in flags:
        marginal = fit.standardise(**flag_values.arguments_of(RegressionResult.standardise, flags))
    outputs.write_files(flags, sample, fit, marginal)
    if "subset" in flags and not flags.keys().isdisjoint(("matched", "table_one")):
        warn(
            ArgumentWarning,
            "--subset chooses the model's rows only, so --matched and --table-one hold the whole "
            "matched sample. For those of the subset, run calmatch match with the same --subset.",
        )
    if outputs.is_text(flags):
        outputs.print_summary(fit, level)
        for caption, table in tables.items():
            outputs.print_numbers(table, caption)
        if marginal is not None:
            click.echo()
            outputs.print_summary(marginal, level)
    elif marginal is not None:
        outputs.print_table(flags, marginal.tidy(level), one_row=True)
    elif tables:
        outputs.print_table(flags, next(iter(tables.values())).reset_index())
    else:
        outputs.print_table(flags, fit.tidy("exponentiate" in flags, level))
