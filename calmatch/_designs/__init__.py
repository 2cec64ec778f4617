"""Recipes that take a cohort to a score and weighted rows. None sees an outcome."""
