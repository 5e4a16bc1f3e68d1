"""Corners in a cost or a constraint, made smooth for the direct method by splitting and by slack variables."""
