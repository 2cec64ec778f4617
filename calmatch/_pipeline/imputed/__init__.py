"""What is pooled over imputations, beyond a single effect."""
