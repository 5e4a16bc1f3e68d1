"""Transfers of many revolutions: the orbit-averaged problem, and the osculating trajectory under its steering."""
