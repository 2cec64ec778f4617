"""Stage 5: result objects, balance, plots and the report."""
