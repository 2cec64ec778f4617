"""Stage 4: from a matching and an outcome, the effect and each unit's derivative."""
