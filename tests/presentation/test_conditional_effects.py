"""A conditional effect is called so wherever it stands beside others."""

import calmatch
from tests.support.data import simulate


def test_summaries_tell_conditional_effects_from_marginal_ones():
    pairs, odds = calmatch.matchit("d ~ x1 + x2", simulate()), {"effect": "odds_ratio"}

    def compared(**options):
        return " ".join(calmatch.compare({"pairs": pairs}, "event", **options).summary().split())

    assert "Conditional, within the matched sets: pairs. Marginal: " in compared(
        **odds, conditional=True
    )
    assert "conditional" not in compared(**odds).lower()
    assert (
        "conditional" in pairs.estimate_many(["event"], **odds, conditional=True).summary().lower()
    )
