"""One outcome under several designs, with the crude comparison first."""

from collections.abc import Mapping

import numpy as np

from calmatch._base.cautions import concerning
from calmatch._base.errors import CalmatchError, labelled_warnings, recording
from calmatch._base.types import Foreign
from calmatch._pipeline.answer import answer
from calmatch._pipeline.many import Effects, Entry, check_effect_options
from calmatch._pipeline.request import unadjusted
from calmatch._pipeline.sample import Sample, crude_of

CRUDE_NAME = "Crude"


def _require_one_study(samples: Mapping[str, Sample]) -> None:
    (first_name, first), *others = (
        (name, sample.study.source_cohort.with_set_aside()) for name, sample in samples.items()
    )
    for name, cohort in others:
        arms = [rows.series(rows.treated * 1.0, "", np.nan).to_numpy() for rows in (first, cohort)]
        if not cohort.labels.equals(first.labels) or np.any(np.abs(arms[0] - arms[1]) == 1):
            raise CalmatchError(
                f"{name!r} and {first_name!r} differ in their rows or in who is treated. Make "
                "every design from the same data."
            )


def across_designs(samples: Mapping[str, Sample], options: Mapping[str, Foreign]) -> Effects:
    """Ask each sample the same question. A crude one is asked it without any adjustment."""
    check_effect_options("compare", options)
    _require_one_study(samples)
    main, entries = next(iter(samples.values())), []
    if all(sample.study.kind.balances for sample in samples.values()):
        name = CRUDE_NAME if CRUDE_NAME not in samples else f"{CRUDE_NAME}, all rows"
        samples = {name: crude_of(main), **samples}
    with recording() as notes:
        for name, sample in samples.items():
            asked = options
            if not sample.study.kind.balances:
                # It is there to show the bias, so it needs no warning of any.
                asked = {**unadjusted(options), "check_model": False}
            notes += [concerning(name, text) for text in sample.warnings]
            try:
                with labelled_warnings(name):
                    entries.append(
                        Entry(overall=answer(sample, sample.question(asked)), subgroups=[])
                    )
            except CalmatchError as error:
                raise type(error)(f"{name}: {error}") from None
    return Effects(sample=main, entries=entries, warnings=tuple(notes), designs=tuple(samples))
