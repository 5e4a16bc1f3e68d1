"""From a mission to an optimal control problem, leg by leg, and from its solution back to Cartesian coordinates."""
