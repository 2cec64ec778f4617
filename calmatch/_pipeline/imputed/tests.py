"""Moved to `calmatch._variance.rubin`."""

from calmatch._variance.rubin import pooled_chi_squared

__all__ = ["pooled_chi_squared"]
