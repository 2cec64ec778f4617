"""A message names Python's arguments. Here they become flags, or the keys of a study file."""

import re
from collections.abc import Sequence

from calmatch._options.declared import OPTIONS

_VALUED = [name for name, option in OPTIONS.items() if option.takes not in (None, "switch")]
_FLAGS = "|".join(
    [*_VALUED, "caliper", "method", "distance", "by", "subclass", "history", "ties", "given"]
)
_SWITCHES = "|".join(
    [name for name, option in OPTIONS.items() if option.takes == "switch"]
    + ["population", "stabilise", "refit", "asymmetric"]
)
# What a message says in Python's words, where the flag has another name.
_RESPELT = {
    "trim=": "--trim-score ",
    "trim_quantiles=": "--trim-quantiles ",
    "replace=False": "--no-replace",
    "check_model=False": "--no-check-model",
    "imputations=False": "--no-imputations",
    # --cap is weight()'s. These three messages are about the weights over time.
    "holds with cap=": "holds with --adherence-cap ",
    "cap= moves": "--adherence-cap moves",
    "cap= here caps": "--adherence-cap caps",
    'censoring="': '--censoring-terms "',
    'adherence="': '--adherence-terms "',
}
# --design takes a call as it stands.
_DESIGN_CALL = r"'(?:weight|nearest)\(\w+=[\w.]+\)'"
# Where a study file's key has another name than Python's argument.
_KEYS = {
    'kind="incidence"': 'curve = "incidence" in its [[outcomes]]',
    "imputations=False": "imputations = false under [data]",
    "in imputations=": "in imputations under [data]",
}


def _flag(match: re.Match[str]) -> str:
    return "--" + match[1].replace("_", "-")


def _as_flags(text: str) -> str:
    text = re.sub(r" \(\w+= in Python\)|; BiasAdjust=True in Match", "", text)
    for in_python, as_flag in _RESPELT.items():
        text = re.sub(rf"\b{re.escape(in_python)}(?!=)", as_flag, text)
    text = re.sub(rf"\b({_FLAGS})=(?=[^\s,.=])", lambda match: _flag(match) + " ", text)
    text = re.sub(rf"\b({_FLAGS})=(?!=)", _flag, text)
    text = re.sub(rf"\b({_SWITCHES})=True", _flag, text)
    text = re.sub(r"\bsurvey=(calmatch\.)?(Survey\([^)]*\))?", "--survey-weights", text)
    return re.sub(r"\s+", " ", text)


def with_flags(message: str, typed: Sequence[str] = ()) -> str:
    """Put flags in place of Python's arguments, in one line. What was `typed` stays as it is."""
    values = [word.partition("=")[2] if word.startswith("--") else word for word in typed]
    at_risk = [value for value in values if re.search(r"\w=|\S {2,}\S", value)]
    kept = [*map(re.escape, sorted(at_risk, key=len, reverse=True)), _DESIGN_CALL]
    # Every second piece is one that is kept.
    pieces = re.split(f"({'|'.join(kept)})", message.strip())
    return "".join(piece if k % 2 else _as_flags(piece) for k, piece in enumerate(pieces))


def with_keys(message: str) -> str:
    """Put a study file's keys in place of Python's arguments, where they differ."""
    text = re.sub(r"--[\w-]+(?: \S+)? \((\w+)= in Python\)", r"\1 under [data]", message)
    for in_python, as_key in _KEYS.items():
        text = text.replace(in_python, as_key)
    # TOML refuses Python's capitals.
    return re.sub(r"\b(\w+)=(True|False)\b(?!\))", lambda m: f"{m[1]} = {m[2].lower()}", text)
