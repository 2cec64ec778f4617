"""Cases that R and calmatch both run.

Each module lists its cases and has `from_calmatch(case)` and `from_r(case)`, which return the
same numbers and printed text. Only `from_r` is ever written to tests/golden.
"""
