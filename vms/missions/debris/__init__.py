"""Debris removal: one planner and one solver of transfers, for real catalogues and for GTOC9."""
