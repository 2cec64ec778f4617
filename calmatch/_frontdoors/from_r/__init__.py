"""The Python end of the R package in r_package/: one bridge to every public function and member.

Arguments arrive in an .rds file, which keeps factors, dates and gaps, and answers leave as plain
lists. So nothing depends on reticulate's conversions, which older versions lack for NumPy 2.
"""

import inspect
import re
import secrets
import warnings
from collections.abc import Sequence

import numpy as np

import calmatch
from calmatch._base.errors import CalmatchError, CalmatchWarning, recording, suggestion
from calmatch._base.types import Foreign
from calmatch._frontdoors.from_r.answers import Answer, answer_for, sizes_of
from calmatch._frontdoors.from_r.arguments import read_arguments
from calmatch._frontdoors.study.run import run_study
from calmatch._inputs.imputations import imputations_in

# The R package asks for this number, which changes whenever the two ends must change together.
PROTOCOL = 2
VERSION = calmatch.__version__


def _seeded_if_imputed(door: Foreign, options: Answer) -> Answer:
    """Give all imputations one seed, with which R can make a saved sample again."""
    takes_seed = "seed" in inspect.signature(door).parameters and options.get("method") != "exact"
    if not takes_seed or "data" not in options or options.get("seed") is not None:
        return options
    # The door itself says what there is to say about the imputations.
    with recording(quiet=True):
        is_imputed = imputations_in(options["data"], options.get("imputations")) is not None
    return options | {"seed": secrets.randbelow(2**31 - 1)} if is_imputed else options


def _call_function(name: str, options: Answer) -> tuple[Foreign, Answer]:
    if name == "run":
        folder = str(run_study(**options)[0])
        return folder, answer_for(folder)
    if options.get("restrict") is not None:
        # R counts rows from 1.
        options["restrict"] = np.asarray(options["restrict"], dtype=float) - [1, 1, 0]
    door = getattr(calmatch.datasets if name.startswith("load_") else calmatch, name)
    options = _seeded_if_imputed(door, options)
    result = door(**options)
    seed = getattr(result, "seed", options.get("seed"))
    answer = answer_for(result, with_fields=True)
    takes_seed = "seed" in inspect.signature(door).parameters
    return result, answer | {"seed": seed if takes_seed and isinstance(seed, int) else None}


def _owner_of(name: str, target: Foreign) -> Foreign:
    """Return the result itself, or its sample if only that has the member."""
    sample = getattr(target, "matched_sample", None)
    # A result's `estimate` is its number, and its sample's is the verb.
    if sample is not None and name == "estimate":
        return sample
    owners = [target] if sample is None else [target, sample]
    members = [[member for member in dir(owner) if member[0] != "_"] for owner in owners]
    for owner, names in zip(owners, members, strict=True):
        if name in names:
            return owner
    raise CalmatchError(
        f"This {type(target).__name__} has no {name!r}.{suggestion(name, members[0])}"
    )


def _call_member(target: Foreign, name: str, options: Answer) -> tuple[Foreign, Answer]:
    if name == "as_effect":
        # R holds a result of Match() as Matching's list, and asks for its table only if need be.
        return target, answer_for(target)
    if name == "glance":
        return None, answer_for(sizes_of(target))
    if name == "estimate" and "by" in options:
        name, options["outcomes"] = "estimate_many", [options.pop("outcome")]
    positional = options.pop("_positional", [])
    result = getattr(_owner_of(name, target), name)
    if callable(result):
        result = result(*positional, **options)
    elif positional or options:
        raise CalmatchError(f"{name} takes no arguments. Leave them out.")
    return result, answer_for(result)


def _in_r_terms(message: str) -> str:
    return re.sub(
        r"^(?:\w+\.)*(\w+\(\)) got an unexpected keyword argument ('\w+').*",
        r"\1 has no argument \2. The manual's reference lists those that it has.",
        message,
    )


def call(
    verb: str, path: str, rows: int, target: Foreign = None, results: Sequence[Foreign] = ()
) -> tuple[Foreign, Answer]:
    """Return the Python result, and for R its values, its warnings and any error.

    `verb` is a public function, or a member of `target`. `results` are the earlier results that
    the arguments refer to.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CalmatchWarning)
        try:
            options = read_arguments(path, rows, results)
            if target is None:
                result, values = _call_function(verb, options)
            else:
                result, values = _call_member(target, verb, options)
            error = None
        except (CalmatchError, TypeError, AttributeError, OSError) as refusal:
            result, values, error = None, {}, _in_r_terms(str(refusal))
    raised = [
        {"kind": warning.category.__name__, "text": str(warning.message)}
        for warning in caught
        if issubclass(warning.category, CalmatchWarning)
    ]
    return result, {"values": values, "warnings": raised, "error": error}
