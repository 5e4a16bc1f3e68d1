"""The indirect method: shooting on the maximum principle's boundary-value problem, with continuation."""
