"""Stage 1: arrays, frames, formulas and files become one validated sample."""
