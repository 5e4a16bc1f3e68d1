"""IPOPT, the built-in interior-point solver, and the linear algebra that they share."""
