"""Stage 2: fit or accept the propensity score."""
