"""ESA's ninth Global Trajectory Optimisation Competition: its rules, its files and their checker."""
