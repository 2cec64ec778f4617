"""Stage 5: each unit's influence, its sum, and the interval."""
