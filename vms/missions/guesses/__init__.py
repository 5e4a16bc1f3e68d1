"""Starting trajectories, counts of revolutions and dates."""
