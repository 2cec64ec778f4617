"""What every command starts with: its files, read, and the sample that its flags ask for."""

import dataclasses
from dataclasses import replace
from typing import NamedTuple, TypeVar

import pandas as pd

from calmatch._base.errors import ArgumentWarning, recording, warn
from calmatch._base.frozen import Holder, record_of, with_record
from calmatch._base.types import Foreign
from calmatch._frontdoors import flag_values, outputs
from calmatch._frontdoors.designs_by_name import design_by_method
from calmatch._frontdoors.flag_values import Flags
from calmatch._frontdoors.missing_codes_flag import codes_of_both, typed_codes
from calmatch._inputs.files.read import read_file, read_frames
from calmatch._inputs.files.settings import Settings
from calmatch._inputs.formula.terms import split_formula
from calmatch._inputs.history import History
from calmatch._inputs.unnumbered_stacks import warn_if_stacked
from calmatch._pipeline.sample import Sample
from calmatch._results.each_imputation import in_each
from calmatch._results.imputed import ImputedSample
from calmatch._results.sample import MatchedSample

_Shown = TypeVar("_Shown", bound=Holder[Foreign])
_FOLDS_WITHOUT_CLUSTERS = (
    "The standard errors allow for --cluster, but the folds in which the score is fitted can split "
    "a cluster. To keep each one whole, give the cluster to a radius or weighting design in a "
    "study file."
)


class Files(NamedTuple):
    """The data's table or all its imputations, any history as an option, and their warnings."""

    frames: list[pd.DataFrame]
    history: dict[str, Foreign]
    notes: list[str]


def read_files(flags: Flags) -> Files:
    outputs.check_outputs(flags)
    reading = {f.name: flags[f.name] for f in dataclasses.fields(Settings) if f.name in flags}
    used, history = flag_values.columns_used(flags), {}
    reading["na_values"] = typed_codes(flags.get("na_values", ()))
    settings = Settings(**reading, used=used, only_used="matched" not in flags)
    with recording() as notes:
        if "history" in flags:
            # The time of a visit is the one column of dates that need not be the data's.
            dates = {flags["history_time"]}.intersection(settings.date_columns)
            theirs = dates.difference(flag_values.outcome_names(flags))
            settings = replace(settings, date_columns=set(settings.date_columns) - theirs)
            of_visits = Settings(date_order=settings.date_order, date_columns=dates)
            ours, of_history = codes_of_both(flags["file"], settings, flags["history"], of_visits)
            settings = replace(settings, na_values=ours)
            visits = read_file(flags["history"], replace(of_visits, na_values=of_history))
            history["history"] = History(visits, flags["history_id"], flags["history_time"])
        frames = read_frames(flags["file"], settings, flag_values.imputations(flags))
        if len(frames) == 1:
            cluster = flags.get("cluster", flags.get("clusters"))
            said = {"cluster": cluster, "imputations": flag_values.imputations(flags)}
            warn_if_stacked(frames[0], flags | said)
    return Files(frames, history, notes)


def with_notes(notes: list[str], shown: _Shown) -> _Shown:
    """Record the doubts about the file, which belong in the report as much as any others."""
    record = record_of(shown)
    record = replace(record, warnings=(*notes, *record.warnings))
    if isinstance(record, Sample):
        of_data = (*notes, *record.defaults.data_warnings)
        record = replace(record, defaults=replace(record.defaults, data_warnings=of_data))
    return with_record(shown, record)


def has_folds(options: Flags) -> bool:
    return not options.keys().isdisjoint(("flexible", "codes", "penalty"))


def _match(flags: Flags, data: pd.DataFrame, design: Flags) -> MatchedSample:
    formula, design = flags["formula"], flag_values.with_columns(design, data)
    if "." in split_formula(formula).right.names():
        # A '.' must leave out the outcomes, of which a matching knows nothing.
        others = [flags["cluster"]] if "cluster" in flags else list(flags.get("clusters", ()))
        others += [flags["history_id"]] if "history_id" in flags else []
        names = (*flag_values.outcome_names(flags, data.columns), *others)
        formula += "".join(f" - `{name}`" for name in names if name in data)
    if has_folds(design) and "cluster" not in design and flags.keys() & {"cluster", "clusters"}:
        warn(ArgumentWarning, _FOLDS_WITHOUT_CLUSTERS)
    sample = design_by_method(flags.get("method", "radius"), formula, data, design)
    # A model takes its own --subset.
    if "subset" in flags and "model" not in flags:
        sample = sample.subset(flags["subset"])
    return sample.unweighted if "unweighted" in flags else sample


def make_sample(flags: Flags, files: Files, design: Flags) -> outputs.AnySample:
    def make(data: pd.DataFrame) -> MatchedSample:
        return with_notes(files.notes, _match(flags, data, design))

    if len(files.frames) == 1:
        return make(files.frames[0])
    return ImputedSample(in_each(make, files.frames))
