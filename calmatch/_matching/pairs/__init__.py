"""Matching each focal unit to a fixed number of partners, greedily or optimally."""
