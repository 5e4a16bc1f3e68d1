"""Piecewise polynomials held as values at the same nodes in every piece."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from vms.kernels.jit import loop


@functools.cache
def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1], exact to degree 2 × count − 1."""
    nodes, weights = legendre.leggauss(count) if count > 0 else (np.empty(0), np.empty(0))
    return (nodes + 1) / 2, weights / 2


@functools.cache
def lobatto_interior(count: int) -> np.ndarray:
    """The nodes that, with 0 and 1, make up a Gauss-Lobatto rule."""
    return (legendre.Legendre.basis(count + 1).deriv().roots().real + 1) / 2 if count > 0 else np.empty(0)


@functools.cache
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


@functools.lru_cache(maxsize=64)
def _kept_weights(nodes: bytes, points: bytes) -> np.ndarray:
    return lagrange_weights(np.frombuffer(nodes), np.frombuffer(points))


@loop
def _interpolate(arrays: Any, positions: np.ndarray, pieces: np.ndarray, result: np.ndarray) -> None:
    """By Lagrange's formula. `factors` are the reciprocals of its denominators."""
    breaks, nodes, factors, values = arrays
    for point in range(len(positions)):
        piece = pieces[point]
        width = breaks[piece + 1] - breaks[piece]
        local = (positions[point] - breaks[piece]) / (width if width > 0 else 1.0)
        for k in range(result.shape[1]):
            result[point, k] = 0.0
        for node in range(len(nodes)):
            weight = factors[node]
            for other in range(len(nodes)):
                weight *= local - nodes[other] if other != node else 1.0
            for k in range(result.shape[1]):
                result[point, k] += weight * values[piece, node, k]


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
        positions = np.asarray(positions)
        flat, result = (
            np.array(positions, dtype=float, order="C").ravel(),
            np.empty((positions.size, self.values.shape[2])),
        )
        pieces = np.array(self.piece_of(positions, before), dtype=np.int64, order="C").ravel()
        _interpolate(self._arrays, flat, pieces, result)
        return result.reshape(*positions.shape, result.shape[1])

    @functools.cached_property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        nodes = np.array(self.nodes, dtype=float)
        breaks, values = (np.require(part, float, ["C", "W"]) for part in (self.breaks, self.values))
        return breaks, nodes, 1 / _products_at_nodes(nodes.tobytes()), values

    def within(self, fractions: np.ndarray) -> np.ndarray:
        """The same fractions of every piece: shape (pieces, fractions, components)."""
        return _kept_weights(*(np.asarray(part, float).tobytes() for part in (self.nodes, fractions))) @ self.values


def spread_over(breaks: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The positions at `fractions` of every piece, exact at the breaks: shape (pieces, fractions)."""
    return breaks[:-1, None] * (1 - fractions) + breaks[1:, None] * fractions


@functools.lru_cache(maxsize=64)
def _legendre_coefficients(packed: bytes) -> np.ndarray:
    nodes = np.frombuffer(packed)
    return np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))


def legendre_coefficients(nodes: np.ndarray) -> np.ndarray:
    """The matrix that takes values at `nodes` to the Legendre series of their polynomial."""
    return _legendre_coefficients(nodes.astype(float).tobytes())
