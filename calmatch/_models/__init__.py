"""Regression models on plain arrays: coefficients, and each row's influence on them."""
