"""The squares and products of a model's covariates, and how a formula writes each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calmatch._base.arrays import Floats, Ints
from calmatch._inputs.column_types import level_name
from calmatch._inputs.formula.syntax import Node
from calmatch._inputs.model_matrix import ModelMatrix

# A feature whose SD is under this share of its mean is constant but for rounding.
_ROUNDING = 1e-8


class Feature(NamedTuple):
    """A number, or one level of a factor, and how a formula writes it."""

    text: str
    variable: str
    # How a formula writes the whole variable.
    expression: str
    source: np.ndarray
    code: int | None

    @property
    def operand(self) -> str:
        """The text inside another I(), where its own I() is mere parentheses."""
        return self.text[1:] if self.text.startswith("I(") else self.text

    def values(self, rows: slice | Ints) -> np.ndarray:
        """Return some rows' numbers, or flag those that have the level."""
        return self.source[rows] if self.code is None else self.source[rows] == self.code


def features_of(design: ModelMatrix) -> list[Feature]:
    """List a model's numbers, and the levels of its factors but for the first."""
    features = []
    for label, values in design.variables.items():
        text = design.expressions.get(label) or Node("name", label).label()
        if isinstance(values, np.ndarray):
            features.append(Feature(text, label, text, values, None))
            continue
        for code, level in list(enumerate(values.categories))[1:]:
            quote = "'" if '"' in level_name(level) else '"'
            test = f"({text} == {quote}{level_name(level)}{quote})"
            features.append(Feature(test, label, text, values.codes, code))
    return features


@dataclass(frozen=True, kw_only=True)
class Products:
    """Products of pairs of standardised features."""

    features: list[Feature]
    centre: Floats
    scale: Floats
    first: Ints
    second: Ints

    def standardised(self, rows: slice | Ints) -> Floats:
        """Return the features of some rows, one feature to a row."""
        values = np.array([feature.values(rows) for feature in self.features], dtype=float)
        values -= self.centre[:, None]
        values /= self.scale[:, None]
        return values

    def values(self, rows: slice | Ints) -> Floats:
        """Return the products of some rows, one product to a row."""
        standard = self.standardised(rows)
        return standard[self.first] * standard[self.second]

    def chosen(self, which: Ints) -> "Products":
        """Keep some products, and only the features that they need."""
        used, places = np.unique(np.r_[self.first[which], self.second[which]], return_inverse=True)
        return Products(
            features=[self.features[k] for k in used],
            centre=self.centre[used],
            scale=self.scale[used],
            first=places[: len(which)],
            second=places[len(which) :],
        )

    def term(self, k: int) -> str:
        """Write one product as a term of a formula."""
        first, second = self.features[self.first[k]], self.features[self.second[k]]
        if first is second:
            return f"I({first.operand}^2)"
        numbers = first.code is None and second.code is None
        return (
            f"{first.text}:{second.text}" if numbers else f"I({first.operand} * {second.operand})"
        )


def all_products(features: list[Feature], weights: Floats) -> Products:
    """Standardise the features under some weights, and pair each two that can both be nonzero."""
    share, everyone = weights / weights.sum(), slice(None)
    centre = np.array([share @ feature.values(everyone) for feature in features])
    scale = np.sqrt(
        [
            share @ (feature.values(everyone) - mean) ** 2
            for feature, mean in zip(features, centre, strict=True)
        ]
    )
    first, second = np.triu_indices(len(features))
    variables = np.array([feature.variable for feature in features])
    is_level = np.array([feature.code is not None for feature in features])
    varies = scale > _ROUNDING * np.abs(centre)
    of_one_factor = is_level[first] & (variables[first] == variables[second])
    useful = ~of_one_factor & varies[first] & varies[second]
    return Products(
        features=features,
        centre=centre,
        scale=np.where(varies, scale, 1),
        first=first[useful],
        second=second[useful],
    )
