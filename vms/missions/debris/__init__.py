"""GTOC9 debris-removal campaigns: the rules, the search for a plan, and its refinement into mission files."""
