"""Many solves at once, kept as they finish."""
