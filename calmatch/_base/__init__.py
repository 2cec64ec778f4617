"""Errors, warnings and small tools that every stage may use."""
