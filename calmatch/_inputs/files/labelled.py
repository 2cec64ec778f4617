"""Numbers with value labels, as Stata, SPSS, SAS and haven store them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from calmatch._base.errors import DataWarning, listing, warn
from calmatch._inputs.binary import VALUE_CODES
from calmatch._inputs.columns import level_name
from calmatch._inputs.files.settings import Settings


def apply_labels(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], settings: Settings
) -> None:
    """Make each fully labelled column categorical, in the order of its codes."""
    for name, meanings in labels.items():
        present = sorted(frame[name].dropna().unique())
        labelled = {code: meanings[code] for code in present if code in meanings}
        if labelled and len(labelled) == len(present):
            uses = Counter(labelled.values())
            levels = {
                c: text if uses[text] == 1 else f"{text} ({level_name(c)})"
                for c, text in labelled.items()
            }
            frame[name] = pd.Categorical(frame[name].map(levels), list(levels.values()))
            codes = {text: level_name(code) for code, text in levels.items()}
            frame.attrs.setdefault(VALUE_CODES, {})[name] = codes
        elif labelled and settings.matters(name):
            examples = listing(
                (f"{level_name(code)} = {text}" for code, text in labelled.items()), 3
            )
            warn(
                DataWarning,
                f"Only some values of {name!r} have labels ({examples}), so its codes were kept. "
                "If those mean missing, declare them so in the file; for a factor, use factor().",
            )
