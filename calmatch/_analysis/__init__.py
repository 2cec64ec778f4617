"""Effect and variance joined for one outcome, and the checks that warn about the result."""
