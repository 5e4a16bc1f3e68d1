"""Transfers of many revolutions: the orbit-averaged problem, and a whole trajectory that follows its steering."""
