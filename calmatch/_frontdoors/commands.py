"""The commands that match: read the file, call Python, and write the outputs."""

import dataclasses
from dataclasses import replace
from typing import TypeVar

import click
import pandas as pd

from calmatch._base.errors import CalmatchError, recording
from calmatch._base.frozen import Holder, record_of, with_record
from calmatch._base.options import as_level
from calmatch._base.types import Foreign
from calmatch._frontdoors import flag_values, outputs
from calmatch._frontdoors.compare import compare
from calmatch._frontdoors.estimate import estimate
from calmatch._frontdoors.flag_values import Flags
from calmatch._frontdoors.methods import design_by_method
from calmatch._inputs.files.read import read_frames
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.formula.terms import split_formula
from calmatch._pipeline.code_balance import with_worst_codes
from calmatch._pipeline.request import unadjusted
from calmatch._pipeline.sample import Sample
from calmatch._presentation.descriptions import describe_sample
from calmatch._presentation.imputed import describe_imputed
from calmatch._presentation.tables import frame_table
from calmatch._presentation.text_writer import as_text
from calmatch._results.effect_result import EffectResult
from calmatch._results.imputed import ImputedSample, in_each
from calmatch._results.pooled import PooledTable
from calmatch._results.sample import MatchedSample
from calmatch._results.table import EffectTable

_Shown = TypeVar("_Shown", bound=Holder[Foreign])
# What is said of the data, and so holds for every design that is compared.
_OF_THE_DATA = ("missing", "treated", "weights", "survey", "codes", "penalty", "seed")
_FURTHER = ("crude", "medians", "logrank")


def _read(flags: Flags) -> tuple[list[pd.DataFrame], list[str]]:
    """Return the file's table or all its imputations, and the warnings about it."""
    outputs.check_outputs(flags)
    reading = {f.name: flags[f.name] for f in dataclasses.fields(Settings) if f.name in flags}
    used, only_used = flag_values.columns_used(flags), "matched" not in flags
    with recording() as notes:
        settings = Settings(**reading, used=used, only_used=only_used)
        frames = read_frames(flags["file"], settings, flag_values.imputations(flags))
    return frames, notes


def _after(notes: list[str], shown: _Shown) -> _Shown:
    """Record the doubts about the file, which belong in the report as much as any others."""
    record = record_of(shown)
    record = replace(record, warnings=(*notes, *record.warnings))
    if isinstance(record, Sample):
        of_data = (*notes, *record.defaults.data_warnings)
        record = replace(record, defaults=replace(record.defaults, data_warnings=of_data))
    return with_record(shown, record)


def _match(flags: Flags, data: pd.DataFrame, design: Flags) -> MatchedSample:
    formula, design = flags["formula"], flag_values.with_columns(design, data)
    if "." in split_formula(formula).right.names():
        # A '.' must leave out the outcomes, of which a matching knows nothing.
        others = [flags["cluster"]] if "cluster" in flags else list(flags.get("clusters", ()))
        names = (*flag_values.outcome_names(flags, data.columns), *others)
        formula += "".join(f" - `{name}`" for name in names if name in data)
    return design_by_method(flags.get("method", "radius"), formula, data, design)


def _sample(
    flags: Flags, frames: list[pd.DataFrame], notes: list[str], design: Flags
) -> outputs.AnySample:
    if len(frames) == 1:
        return _after(notes, _match(flags, frames[0], design))
    return ImputedSample(in_each(lambda own: _after(notes, _match(flags, own, design)), frames))


def run_match(flags: Flags) -> None:
    """Match, write the outputs, and print the design and its balance."""
    design = flag_values.design_options(flags)
    sample = _sample(flags, *_read(flags), design)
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
    outcomes, by = list(dict.fromkeys(flags["outcome"])), flags.get("by", ())
    if len(outcomes) == 1 and not by:
        return sample.estimate(outcomes[0], **effect)
    return sample.estimate_many(outcomes, by=by, **effect)


def _compared(
    flags: Flags, frames: list[pd.DataFrame], notes: list[str], design: Flags, effect: Flags
) -> tuple[MatchedSample, EffectTable[MatchedSample]]:
    if len(frames) > 1 or len(set(flags["outcome"])) > 1 or "by" in flags:
        raise CalmatchError("--design needs one outcome and one table, and no --by.")
    main = _match(flags, frames[0], design)
    designs = {flags.get("method", "radius"): main}
    of_data = {name: design[name] for name in _OF_THE_DATA if name in design}
    for text in flags["designs"]:
        method, options = flag_values.other_design(text)
        designs[text] = _match(flags | {"method": method}, frames[0], of_data | options)
    return main, _after(notes, compare(designs, flags["outcome"][0], **effect))


def _estimates(flags: Flags, effect: Flags) -> tuple[outputs.AnySample, outputs.Shown]:
    design, by_radius = flag_values.design_options(flags), flags.get("method", "radius") == "radius"
    frames, notes = _read(flags)
    if "designs" in flags:
        return _compared(flags, frames, notes, design, effect)
    if "crossover" in effect and flags.get("method") != "risk-set":
        raise CalmatchError("--crossover needs --method risk-set.")
    if by_radius and len(frames) == len(set(flags["outcome"])) == 1 and "by" not in flags:
        design = flag_values.with_columns(design, frames[0])
        result = estimate(flags["formula"], frames[0], flags["outcome"][0], **design, **effect)
        assert isinstance(result, EffectResult)
        return result.matched_sample, _after(notes, result)
    if by_radius and "cluster" in effect:
        # Splits and learners keep a cluster's rows together, so the matching must know of it.
        design["cluster"] = effect.pop("cluster")
    sample = _sample(flags, frames, notes, design)
    found = _on_sample(flags, sample, effect)
    return getattr(found, "matched_sample", sample), found


def _further(flags: Flags, sample: outputs.AnySample, result: outputs.Shown) -> dict[str, float]:
    """Return the figures that were asked for beside one estimate."""
    asked, level = [name for name in _FURTHER if name in flags], flags.get("level", 0.95)
    if not asked:
        return {}
    if isinstance(result, EffectTable | PooledTable):
        raise CalmatchError(f"--{asked[0]} needs one outcome, and no --by.")
    found: dict[str, float] = {}
    effect, outcome = flag_values.effect_options(flags), flags["outcome"][0]
    if "crude" in flags:
        crude = sample.crude.estimate(outcome, **unadjusted(effect))
        names = ("crude_estimate", "crude_conf_low", "crude_conf_high")
        found |= dict(zip(names, (crude.estimate, *crude.conf_int(level)), strict=True))
    for arm, own in result.medians(level).iterrows() if "medians" in flags else ():
        found |= {f"median_{arm}_{name}".removesuffix("_median"): v for name, v in own.items()}
    if kind := flags.get("logrank"):
        status = {
            name: effect[name] for name in ("event", "censored", "crossover") if name in effect
        }
        test = sample.logrank(
            outcome, stratified=kind == "stratified", weighted=kind != "unweighted", **status
        )
        found |= {"logrank_statistic": test.statistic, "logrank_p_value": test.p_value}
    return found


def run_estimate(flags: Flags) -> None:
    """Estimate, write the outputs, and print the effects."""
    level = as_level(flags.get("level", 0.95))
    sample, result = _estimates(flags, flag_values.effect_options(flags))
    further = _further(flags, sample, result)
    outputs.write_files(flags, sample, result)
    if not outputs.is_text(flags):
        is_one = not isinstance(result, EffectTable | PooledTable)
        outputs.print_table(flags, result.tidy(level).assign(**further), one_row=is_one)
        return
    outputs.print_summary(result, level)
    if further:
        outputs.print_numbers(pd.DataFrame({"value": further}), "Further figures")


def run_regress(flags: Flags) -> None:
    """Fit an outcome model, write the design's outputs, and print the coefficients."""
    level, options = as_level(flags.get("level", 0.95)), flag_values.model_options(flags)
    design = flag_values.design_options(flags)
    sample = _sample(flags, *_read(flags), design)
    fit = sample.regress(flags["model"], **options)
    checks = fit.check_hazards() if "check_hazards" in flags else None
    marginal = None
    if "standardise" in flags:
        marginal = fit.standardise(flags.get("effect"), flags.get("at"))
    outputs.write_files(flags, sample, sample)
    if outputs.is_text(flags):
        outputs.print_summary(fit, level)
        if checks is not None:
            outputs.print_numbers(checks, "Proportional hazards")
        if marginal is not None:
            click.echo()
            outputs.print_summary(marginal, level)
    elif marginal is not None:
        outputs.print_table(flags, marginal.tidy(level), one_row=True)
    elif checks is not None:
        outputs.print_table(flags, checks.reset_index())
    else:
        outputs.print_table(flags, fit.tidy("exponentiate" in flags, level))
