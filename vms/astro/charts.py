"""Moves states and costates between an element set and Cartesian coordinates, many points at a time."""

from __future__ import annotations

import functools

import numpy as np

from vms._errors import ModelError, model_error
from vms.astro.element_sets import ElementSet, Formula, element_set
from vms.astro.forces import two_body
from vms.kernels.pointwise import Compiled
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.evaluate import evaluate
from vms.symbolic.types import Vector

_LARGEST_CONDITION = 1e9
_ROUND_TRIP = 1e-8
_INVERSE_STARTS = 200


class Chart:
    """An element set about a centre, for arrays that hold one point in each row. Get one from `chart`.

    Example:
        >>> unit, x = astro.chart("equinoctial", mu=1), np.array([[1.0, 0, 0, 0, 0, 0]])
    """

    def __init__(self, elements: ElementSet, mu: float) -> None:
        self.elements, self.mu = elements, mu
        self._symbols = [Symbol(f"x[{k}]") for k in range(6)]
        x = vector(self._symbols)
        self._formulas = [flatten(formula(x, mu)) for formula in (elements.drift, elements.matrix)]
        state = flatten(elements.cartesian(x, mu))
        if (sizes := [*map(len, self._formulas), len(state)]) != [6, 18, 6]:
            raise ModelError(f"Element set '{elements.name}': its three formulas have sizes {sizes}, not 6, 6 × 3, 6.")
        self._formulas.append(flatten(elements.rotation(x, mu)))
        self._map = Compiled(state, self._symbols)

    def cartesian(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Cartesian states, and their Jacobians in the elements.

        Args:
            x: Rows of elements.

        Returns:
            Arrays of the shapes (points, 6) and (points, 6, 6).

        Example:
            >>> unit.cartesian(x)[0] + 0
            array([[1., 0., 0., 0., 1., 0.]])
        """
        return self._map(x)

    def _formula(self, number: int, x: np.ndarray) -> np.ndarray:
        return evaluate(self._formulas[number], dict(zip(self._symbols, x.T, strict=True)).__getitem__, (len(x),))

    def axes(self, x: np.ndarray) -> np.ndarray:
        """The directions of B's columns, such as radial, transverse and normal.

        Args:
            x: Rows of elements.

        Returns:
            Shape (points, 3, 3), with a direction in each row.

        Example:
            >>> np.allclose(unit.axes(x), np.eye(3))
            True
        """
        return self._formula(2, x).reshape(-1, 3, 3)

    def costates_to_cartesian(self, x: np.ndarray, costates: np.ndarray) -> np.ndarray:
        """The Cartesian costates that stand for those of the elements.

        Args:
            x: Rows of elements.
            costates: Rows of their costates.

        Returns:
            Shape (points, 6).

        Example:
            >>> unit.costates_to_cartesian(x, np.eye(1, 6))[0, 4].round(9).item()
            2.0
        """
        return np.linalg.solve(self.cartesian(x)[1].swapaxes(1, 2), costates[..., None])[..., 0]

    def costates_from_cartesian(self, x: np.ndarray, costates: np.ndarray) -> np.ndarray:
        """The costates of the elements, λ_x = (∂c/∂x)ᵀ λ_c, which keeps λ · δx the same.

        Args:
            x: Rows of elements.
            costates: Rows of Cartesian costates.

        Returns:
            Shape (points, 6).

        Example:
            >>> unit.costates_from_cartesian(x, np.eye(1, 6))[0, 0].round(9).item()
            1.0
        """
        return (costates[:, None] @ self.cartesian(x)[1])[:, 0]

    def _misses(self, states: np.ndarray, reached: np.ndarray) -> np.ndarray:
        sizes = np.linalg.norm(states.reshape(-1, 2, 3), axis=2).repeat(3, axis=1)
        return np.nan_to_num(abs(reached - states) / sizes, nan=np.inf).max(axis=1)

    def _inverse(self, state: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Newton's method with halved steps, from the best of the rows of `start`."""
        x, fractions = start, 0.5 ** np.arange(8)[:, None]
        for _ in range(60):
            reached, slopes = self.cartesian(x)
            best = int(np.argmin(misses := self._misses(state[None], reached)))
            if not 1e-14 < misses[best] < np.inf or not np.isfinite(slopes[best]).all():
                break
            step = np.linalg.lstsq(slopes[best], state - reached[best])[0]
            if misses[best] < 1e-10:
                return x[best] + step
            x, best = x[best] + fractions * step, 0
        return x[best]

    def along(self, states: np.ndarray) -> np.ndarray:
        """The elements of states that follow closely on one another, with angles that run on past a turn.

        Args:
            states: Rows of position and velocity.

        Returns:
            Shape (points, 6).

        Raises:
            ModelError: If the set is singular at a state, or its formulas disagree.

        Example:
            >>> np.allclose(unit.along(unit.cartesian(x)[0]), x)
            True
        """
        inverse = self.elements.from_cartesian
        with np.errstate(all="ignore"):
            if inverse is None:
                starts = np.random.default_rng(0).uniform(-1, 2, (_INVERSE_STARTS, 6))
                tries = (self._inverse(states[0], start[None]) for start in starts)
                found = (x for x in tries if self._is_keplerian(states[0], x))
                rows = [next(found, starts[0])]
                for state in states[1:]:
                    rows.append(self._inverse(state, rows[-1][None]))
                x = np.array(rows)
            else:
                x = self._unwrapped(self._inverted(inverse, states))
        self._check(states, x)
        return x

    def _inverted(self, inverse: Formula, states: np.ndarray) -> np.ndarray:
        outputs = flatten(inverse(vector(self._symbols), self.mu))
        return evaluate(outputs, dict(zip(self._symbols, states.T, strict=True)).__getitem__, (len(states),))

    def _unwrapped(self, x: np.ndarray) -> np.ndarray:
        """Half a turn of an angle moves the state, and a whole turn does not. A huge length heeds neither."""
        state = self.cartesian(x[:1])[0]
        half, whole = (self._misses(state, self.cartesian(x[0] + k * np.pi * np.eye(6))[0]) for k in (1, 2))
        angles = (whole < _ROUND_TRIP) & (whole < half)
        return np.where(angles, np.unwrap(x, axis=0), x)

    def _is_keplerian(self, state: np.ndarray, x: np.ndarray) -> bool:
        """Whether x is at `state`, and its drift moves it as Newton's law does."""
        reached, slopes = self.cartesian(x[None])
        wanted = np.array([state, np.append(state[3:], two_body(state[:3], self.mu))])
        return bool(self._misses(wanted, np.array([reached[0], slopes[0] @ self._formula(0, x[None])[0]])).max() < 1e-6)

    def _check(self, states: np.ndarray, x: np.ndarray) -> None:
        name, (reached, slopes) = self.elements.name, self.cartesian(x)
        regular = (self._misses(states, reached) < _ROUND_TRIP).all() and np.isfinite(slopes).all()
        if regular:
            scaled = slopes / np.linalg.norm(states.reshape(-1, 2, 3), axis=2).repeat(3, axis=1)[..., None]
            scaled /= np.linalg.norm(scaled, axis=1)[:, None] + 1e-300
            # With unit columns the condition number is below 2 / |det|, which is far cheaper to find.
            doubtful = scaled[abs(np.linalg.det(scaled)) < 2 / _LARGEST_CONDITION]
            regular = not len(doubtful) or np.linalg.cond(doubtful).max() < _LARGEST_CONDITION
        if not regular:
            raise ModelError(
                f"The {name} elements are singular {self.elements.singular}, and this trajectory meets such a place. "
                "Use another set, such as equinoctial or cartesian."
            )
        if not self._is_keplerian(states[0], x[0]):
            raise ModelError(f"Element set '{name}': its drift is not Keplerian motion under its map to Cartesian.")
        pushed = slopes[0] @ self._formula(1, x[:1]).reshape(6, 3) @ self.axes(x[:1])[0]
        if not abs(pushed[3:] - np.eye(3)).max() < 1e-6 or not abs(pushed[:3]).max() < 1e-6 * abs(slopes[0]).max():
            raise ModelError(f"Element set '{name}': its matrix does not agree with its map to Cartesian and its axes.")


_kept_chart = functools.lru_cache(maxsize=32)(Chart)


def chart(elements: str | ElementSet, mu: float) -> Chart:
    """Compiled conversions between an element set and Cartesian coordinates, for whole trajectories.

    Args:
        elements: An `ElementSet`, or the name of one.
        mu: The centre's gravitational parameter, in the units of the states.

    Returns:
        A `Chart`.

    Example:
        >>> astro.chart("classical", mu=1).along(np.array([[1, 0, 0, 0, 1, 0.5]]))[0, :2].round(4)
        array([1.3333, 0.25  ])
    """
    return _kept_chart(element_set(elements), float(mu))


def map_costates(
    costates: Vector, state: Vector, source: str | ElementSet, target: str | ElementSet, mu: float
) -> tuple[np.ndarray, np.ndarray]:
    """Take costates, and the state at which they hold, from one element set to another.

    With x₁ a function of x₂, λ₂ = (∂x₁/∂x₂)ᵀ λ₁: equation 6.9 of Ayyanathan's thesis (2023).

    Args:
        costates: Six numbers, in the source set.
        state: Six elements, in the source set.
        source: An `ElementSet`, or the name of one.
        target: The same.
        mu: The centre's gravitational parameter, in the units of the state.

    Returns:
        The costates and the state in the target set, each of shape (6,).

    Raises:
        ModelError: If they are not six numbers each, or either set is singular at the state.

    Example:
        >>> costates, state = astro.map_costates([1, 0, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0], "equinoctial", "cartesian", 1)
        >>> costates[[0, 4]].round(6)  # ∂p/∂x and ∂p/∂v_y on the unit circle
        array([2., 2.])
    """
    try:
        given = np.array([costates, state], dtype=float).reshape(2, 1, 6)
    except (TypeError, ValueError):
        raise model_error("map_costates needs six costates and six elements, as numbers.") from None
    first, second = (chart(chosen, mu) for chosen in (source, target))
    cartesian = first.cartesian(given[1])[0]
    first._check(cartesian, given[1])
    x = second.along(cartesian)
    return second.costates_from_cartesian(x, first.costates_to_cartesian(given[1], given[0]))[0], x[0]
