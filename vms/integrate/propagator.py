"""Equations that are compiled once and propagated many times, with their jumps located."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from vms._errors import ConvergenceError, model_error
from vms.integrate.switched import Steps, SwitchedSystem, with_flags
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.types import Scalar, Vector

_MOST_STEPS = 2_000_000


class Propagated:
    """One propagation by a `Propagator`.

    Attributes:
        final: The state at the end.

    Example:
        >>> decay = vms.Propagator(lambda t, x: -x, size=1).propagate([1.0], 0, 1)
        >>> decay.final.round(6)
        array([0.367879])
    """

    def __init__(self, system: SwitchedSystem, steps: Steps) -> None:
        self._system, self._steps, self.final = system, steps, steps.finals[0, :-1]

    @property
    def transition(self) -> np.ndarray:
        """The derivative of the final state in the initial one, with the effect of moving each jump."""
        return self._system.transitions(self._steps)[0, : len(self.final), : len(self.final)]

    def within_steps(self, fractions: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Samples that are as accurate as the steps. No step holds a jump.

        Args:
            fractions: Places in each step, from 0 to 1.

        Returns:
            The times, of shape (steps, fractions), and the states, of shape (steps, fractions, size).

        Example:
            >>> times, states = decay.within_steps([0, 0.5])
            >>> np.allclose(states[..., 0], np.exp(-times))
            True
        """
        samples = self._system.within(self._steps, np.atleast_1d(np.asarray(fractions, dtype=float)))
        return samples[..., len(self.final)], samples[..., : len(self.final)]


class Propagator:
    """Equations for many propagations by DOP853. Unlike `propagate`, it declares them only once.

    A step ends wherever an inequality in the equations changes, as in `np.where` or `np.clip`. The rates may jump
    there, provided that the state goes on through.

    Args:
        rates: A function of (time, state) that gives the state's rates, written with NumPy.
        size: The length of the state.

    Raises:
        ModelError: If the function gives another number of rates.

    Example:
        >>> braking = vms.Propagator(lambda t, x: [x[1], np.where(x[0] < 1, 0, -1)], size=2)
    """

    def __init__(self, rates: Callable[[Scalar, np.ndarray], Vector], size: int) -> None:
        states, time, span = [Symbol(f"y[{k}]") for k in range(size)], Symbol("time"), Symbol("span")
        given, flags, switching = with_flags(flatten(rates(time, vector(states))))
        if len(given) != size:
            raise model_error(f"The state has {size} components, but the function gives {len(given)} rates.")
        scaled = [span * rate for rate in given]
        self._system = SwitchedSystem([*scaled, span], switching, [*states, time], flags, [span])

    def propagate(self, state: ArrayLike, start: float, end: float, tolerance: float = 1e-12) -> Propagated:
        """Propagate forwards or backwards.

        Args:
            state: The state at `start`.
            start: The first time.
            end: The last time.
            tolerance: The absolute error of one step, so states of order 1 suit it.

        Returns:
            An object with the `final` state, its `transition` matrix, and samples `within_steps`.

        Raises:
            ModelError: If the state has another size.
            ConvergenceError: If the steps stall, as at a singularity.

        Example:
            >>> braking.propagate([0, 1], 0, 2).final.round(9) + 0
            array([1.5, 0. ])
        """
        first = np.append(np.asarray(state, dtype=float), start)
        if len(first) != len(self._system.states):
            raise model_error(f"The state must have {len(self._system.states) - 1} components; got {len(first) - 1}.")
        allowed = np.full(len(first), tolerance)
        steps = self._system.propagate(first[None], np.ones(1), np.array([end - start], float), allowed, _MOST_STEPS)
        if steps is None:
            raise ConvergenceError("The equations cannot be integrated: they meet a singularity.")
        return Propagated(self._system, steps)
