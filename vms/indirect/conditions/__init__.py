"""The maximum principle for any Problem: its conditions, derived by machine, and their solution."""
