"""Stage 3: match sets and unit weights. Nothing here sees the outcome."""
