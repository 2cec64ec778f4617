"""What every design of weights says about them: their range, any cap, and their fit."""

from calmatch._base.citations import Citations
from calmatch._base.tallies import tally, unless_hidden
from calmatch._base.wording import Facts, number
from calmatch._designs.recipe import DesignWords
from calmatch._designs.study import Study
from calmatch._designs.trimming import percentile
from calmatch._matching.weights import CappedMatching, design_weights

_CAPPING = (
    "Cole SR, Hernán MA (2008). Constructing inverse probability weights for marginal structural "
    "models. American Journal of Epidemiology."
)
FIT_ALLOWED_FOR = "allowed for by estimate(), unless its variance is robust; not by regress()"
FIT_IGNORED = "not allowed for: every interval takes the weights as known"


def _cap_in_words(matching: CappedMatching, quantiles: tuple[float, float]) -> str:
    ends = [
        f"{percentile(share)} percentile" + unless_hidden(f" ({number(limit, 3)})")
        for share, limit in zip(quantiles, matching.limits, strict=True)
        if 0 < share < 1
    ]
    return f"at their {' and '.join(ends)}, which changed {tally(matching.capped.sum(), 'row')}"


def with_weight_words(
    words: DesignWords, study: Study, cap: tuple[float, float] | None, fit: str, cite: Citations
) -> DesignWords:
    """Add the cap, the range of the weights, and whether intervals allow for their `fit`."""
    settings: Facts = [*words.settings]
    sentences = [*words.sentences]
    if cap is not None and isinstance(study.matching, CappedMatching):
        capped = _cap_in_words(study.matching, cap)
        settings.append(("Weights capped", capped))
        sentences.append(f"The weights were capped {cite(_CAPPING)} {capped}.")
    weights = design_weights(study.cohort, study.matching)
    ends = f"{number(weights[weights > 0].min(), 3)} to {number(weights.max(), 3)}"
    settings += [("Range of weights", ends), ("Fit of the weights", fit)]
    sentences.append(unless_hidden(f"The weights ranged from {ends}."))
    return DesignWords(settings=settings, sentences=[text for text in sentences if text])
