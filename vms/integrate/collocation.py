"""The implicit Runge-Kutta methods: collocation at Radau or Gauss-Legendre nodes (Hairer and Wanner, section IV.5)."""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import legendre

IMPLICIT_NAMES = ("radau", "gauss")
_RADAU_STAGES, _GAUSS_STAGES = 4, 3


class Collocation:
    """The method with nodes `c` in (0, 1]. Its stages Y solve `inverse` (Y − y₀) = h f(Y), and `inverse` is a⁻¹.

    `end_weights` give the step's result y₁ − y₀ from Y − y₀. `start_weights` give the collocation polynomial's slope
    at the start from its slopes at the nodes.
    """

    def __init__(self, c: np.ndarray, order: int) -> None:
        self.c, self.order = c, order
        powers = np.arange(1, len(c) + 1)
        monomials = np.linalg.inv(np.vander(c, increasing=True))
        self.a, self.b = c[:, None] ** powers / powers @ monomials, 1 / powers @ monomials
        self.inverse = np.linalg.inv(self.a)
        self.end_weights = np.eye(len(c))[-1] if c[-1] == 1 else self.b @ self.inverse
        self.start_weights = monomials[0]

    @functools.cached_property
    def forward(self) -> np.ndarray:
        """y₁ from (stages..., y₀)."""
        return np.append(self.end_weights, 1 - self.end_weights.sum())

    @functools.cached_property
    def backward(self) -> np.ndarray:
        """The adjoint of y₀ from (the multipliers of the stage equations..., the adjoint of y₁)."""
        return np.append(self.inverse.sum(axis=1), 1 - self.end_weights.sum())

    def estimate_allowed(self, tolerance: float) -> float:
        """The error estimate, whose local order is stages + 1, of a step whose true error is about `tolerance`."""
        return 0.1 * tolerance ** ((len(self.c) + 1) / (self.order + 1))


@functools.cache
def collocation_named(name: str) -> Collocation:
    """Radau IIA, which is L-stable, or Gauss-Legendre, which is A-stable and symplectic."""
    if name == "gauss":
        return Collocation((legendre.leggauss(_GAUSS_STAGES)[0] + 1) / 2, 2 * _GAUSS_STAGES)
    roots = legendre.legroots([0] * (_RADAU_STAGES - 1) + [-1, 1])
    return Collocation(np.append((np.sort(roots.real)[:-1] + 1) / 2, 1.0), 2 * _RADAU_STAGES - 1)
