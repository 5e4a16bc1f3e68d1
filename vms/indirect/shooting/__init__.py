"""The shooting function of a boundary-value problem, and Newton's method and continuation on it."""
