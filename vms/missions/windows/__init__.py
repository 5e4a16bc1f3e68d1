"""Launch windows: the scan, and the search for the best dates."""
