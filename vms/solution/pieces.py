"""Piecewise polynomials held as values at the same nodes in every piece."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre


@functools.cache
def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], exact to degree 2 × count − 1."""
    nodes, weights = legendre.leggauss(count) if count > 0 else (np.empty(0), np.empty(0))
    return (nodes + 1) / 2, weights / 2


@functools.cache
def lobatto_interior(count: int) -> np.ndarray:
    """The nodes that, with 0 and 1, make up a Gauss-Lobatto rule."""
    return (legendre.Legendre.basis(count + 1).deriv().roots().real + 1) / 2 if count > 0 else np.empty(0)


def chebyshev_nodes(degree: int) -> np.ndarray:
    """Chebyshev's extreme points on [0, 1], both ends included."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


def _products_of_others(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each node, Π (points − other) over the other nodes: those before it times those after it."""
    gaps = np.subtract.outer(-nodes, -points)
    products, after = np.ones(gaps.shape), 1.0
    for j in range(1, len(nodes)):
        products[j] = products[j - 1] * gaps[j - 1]
    for j in range(len(nodes) - 1, 0, -1):
        after = after * gaps[j]
        products[j - 1] *= after
    return products.transpose(*range(1, gaps.ndim), 0)


@functools.lru_cache(maxsize=64)
def _products_at_nodes(packed: bytes) -> np.ndarray:
    nodes = np.frombuffer(packed)
    return _products_of_others(nodes, nodes).diagonal()


def lagrange_weights(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The matrix that takes values at `nodes` to the interpolating polynomial's values at `points`."""
    return _products_of_others(nodes, np.asarray(points)) / _products_at_nodes(nodes.astype(float).tobytes())


@dataclass(frozen=True, eq=False)
class Pieces:
    """values[piece, node, component], at `nodes` in [0, 1] between successive `breaks`."""

    breaks: np.ndarray
    nodes: np.ndarray
    values: np.ndarray

    def piece_of(self, positions: np.ndarray, before: np.ndarray | bool = False) -> np.ndarray:
        """On a break, the later piece, or the earlier one where `before` is true."""
        inner = self.breaks[1:-1]
        if isinstance(before, bool):
            return np.searchsorted(inner, positions, "left" if before else "right")
        return np.where(before, np.searchsorted(inner, positions), np.searchsorted(inner, positions, side="right"))

    def __call__(self, positions: np.ndarray, before: np.ndarray | bool = False) -> np.ndarray:
        """Shape (*positions.shape, components)."""
        piece = self.piece_of(positions, before)
        start, end = self.breaks[piece], self.breaks[piece + 1]
        local = (positions - start) / np.where(end > start, end - start, 1)
        return (lagrange_weights(self.nodes, local)[..., None, :] @ self.values[piece])[..., 0, :]

    def within(self, fractions: np.ndarray) -> np.ndarray:
        """The same fractions of every piece: shape (pieces, fractions, components)."""
        return lagrange_weights(self.nodes, fractions) @ self.values


def spread_over(breaks: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The positions at `fractions` of every piece, exact at the breaks: shape (pieces, fractions)."""
    return np.outer(breaks[:-1], 1 - fractions) + np.outer(breaks[1:], fractions)
