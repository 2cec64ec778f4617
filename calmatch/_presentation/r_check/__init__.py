"""A result as rows.csv and check.R: a script in plain R that redoes it, and says what it cannot."""
