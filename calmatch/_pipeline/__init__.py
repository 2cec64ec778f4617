"""Runs the stages: one outcome on one design, and again for subgroups, calipers and imputations."""
