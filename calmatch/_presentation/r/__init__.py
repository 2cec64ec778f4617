"""A result as the fields of R's Match class."""
