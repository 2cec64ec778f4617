"""What is declared about an option, and the refusals that follow from declarations."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from calmatch._base.errors import CalmatchError


class Refusal(NamedTuple):
    """Something, the features that it cannot be combined with, and what to do instead."""

    subject: str
    features: Collection[str]
    remedy: str


# What a refusal can name, in words. Any other feature is an option, under its own name.
_FEATURES = {
    "bias_adjust": "bias adjustment (bias_adjust=)",
    "censor_pair": 'crossover="censor_pair"',
    "zeros": 'unmatched="zero"',
    "sampling": "a survey or other sampling weights",
    "weights": "frequency weights",
    "cluster": "clusters",
    "exact": "exact strata",
    "ratio": "ratios",
    "time": "survival or rates",
    "shared units": "sets that share units or hold several people of each arm",
    "variance": "a choice of variance",
    "influence": 'variance="influence"',
    "kernel": "the kernel variance",
}


def feature_in_words(feature: str) -> str:
    """Name a feature as the user knows it."""
    return _FEATURES.get(feature, f"{feature}=")


def refuse(refusals: Iterable[Refusal], in_use: Collection[str]) -> None:
    """Raise the first refusal that names a feature which is in use."""
    for subject, features, remedy in refusals:
        for feature in (feature for feature in features if feature in in_use):
            raise CalmatchError(f"{subject} does not cover {feature_in_words(feature)}. {remedy}")


@dataclass(frozen=True)
class Option:
    """One option. The doors' signatures and help, the flags and the checks all come from these."""

    name: str
    # As a signature writes it.
    type: str
    default: object
    help: str
    choices: tuple[str, ...] = ()
    # How the command line takes it; None if not by a flag of the same name.
    takes: (
        Literal[
            "switch",
            "choice",
            "column",
            "columns",
            "value",
            "values",
            "int",
            "float",
            "pair",
            "file",
        ]
        | None
    ) = None
    # Other features, each with the remedy for asking for both.
    excludes: Mapping[tuple[str, ...], str] = field(default_factory=dict)

    def refusals(self) -> list[Refusal]:
        """List what it cannot be combined with."""
        return [Refusal(f"{self.name}=", *entry) for entry in self.excludes.items()]
