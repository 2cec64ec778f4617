"""Stage 4: effects and their variances."""
