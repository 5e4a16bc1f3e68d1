"""Coasts and impulses in equinoctial elements, in units of a length and μ = 1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import vms
from vms import Scalar, astro

# An object's equinoctial elements at a time, and an acceleration at a time and a position.
ElementsAt = Callable[[Scalar], np.ndarray]
Perturbation = Callable[[Scalar, np.ndarray], np.ndarray]

FINE = 1e-13
_SAMPLES_PER_STEP = 4
# The miss in position at which targeting stops.
_ON_TARGET = 1e-8


@dataclass(frozen=True, eq=False)
class Burns:
    """`impulses[k]` is radial, transverse and normal, at `times[k]`. The two at the ends may be nil."""

    times: np.ndarray
    impulses: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.linalg.norm(self.impulses, axis=1)


@dataclass(frozen=True, eq=False)
class ImpulsiveTransfer:
    """A transfer between two objects, given as functions from the time to elements.

    Each of `coasts` has rows of (elements, time), from just after one impulse to just before the next.
    """

    departure: ElementsAt
    arrival: ElementsAt
    burns: Burns
    coasts: list[np.ndarray]


def wrapped(angle: Any) -> Any:
    return np.arctan2(np.sin(angle), np.cos(angle))


def periapsis(x: np.ndarray) -> float:
    # The tiny term keeps a circular orbit from being a corner.
    return x[0] / (1 + np.sqrt(x[1] ** 2 + x[2] ** 2 + 1e-12))


class CoastDynamics:
    """`perturbation(time_s, position_km)` is any acceleration beside the centre's, in km/s²."""

    def __init__(self, mu: float, length_km: float, equinoctial: astro.ElementSet, perturbation: Perturbation | None):
        self.length_km, self.speed_km_s = length_km, float(np.sqrt(mu / length_km))
        self.time_s = length_km / self.speed_km_s
        self.units = np.repeat([length_km, self.speed_km_s], 3)
        self.equinoctial, self.chart, self._perturbation = equinoctial, astro.chart(equinoctial, 1.0), perturbation
        self._propagator = vms.Propagator(lambda time, x: self.rates(x, time), 6)
        self._impulse_map = vms.Function(lambda point: self.after_impulse(point[:6], point[6:]), 9)

    def rates(self, x: np.ndarray, time: Scalar) -> np.ndarray:
        equinoctial, rates = self.equinoctial, vms.array(self.equinoctial.drift(x, 1.0))
        if self._perturbation is None:
            return rates
        pull = self._perturbation(time * self.time_s, equinoctial.cartesian(x, 1.0)[:3] * self.length_km)
        return rates + equinoctial.matrix(x, 1.0) @ (
            equinoctial.rotation(x, 1.0) @ vms.array(pull) * (self.time_s / self.speed_km_s)
        )

    def elements(self, state: np.ndarray) -> np.ndarray:
        """Of a Cartesian state in km and km/s."""
        return self.equinoctial.from_cartesian(vms.array(state) / self.units, 1.0)  # type: ignore[misc]

    def after_impulse(self, x: np.ndarray, impulse: np.ndarray) -> np.ndarray:
        """The elements just after an impulse, with the longitude's whole turns kept."""
        change = np.concatenate([np.zeros(3), impulse @ self.equinoctial.rotation(x, 1.0)])
        after = self.equinoctial.from_cartesian(self.equinoctial.cartesian(x, 1.0) + change, 1.0)  # type: ignore[misc]
        return vms.array([*after[:5], x[5] + wrapped(after[5] - x[5])])

    def after_impulse_and_jacobian(self, x: np.ndarray, impulse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`after_impulse` for numbers, and its Jacobian in the elements and the impulse."""
        return self._impulse_map.linearised(np.append(x, impulse))

    def propagate(self, x: np.ndarray, start: float, end: float, tolerance: float = FINE) -> Any:
        return self._propagator.propagate(x, start, end, tolerance)

    def leg(self, departure: ElementsAt, arrival: ElementsAt, burns: Burns) -> ImpulsiveTransfer:
        """Propagate the burns from the departure."""
        x, coasts = departure(burns.times[0]), []
        for start, end, impulse in zip(burns.times, burns.times[1:], burns.impulses, strict=False):
            coast = self.propagate(self.after_impulse_and_jacobian(x, impulse)[0], start, end)
            (times, states), x = coast.within_steps(np.arange(_SAMPLES_PER_STEP) / _SAMPLES_PER_STEP), coast.final
            coasts.append(np.vstack([np.dstack([states, times]).reshape(-1, 7), [*x, end]]))
        return ImpulsiveTransfer(departure, arrival, burns, coasts)

    def targeted(self, departure: ElementsAt, arrival: ElementsAt, burns: Burns) -> ImpulsiveTransfer | None:
        """The same times, with the least change of the impulses that meets the arrival in one unbroken propagation."""
        impulses, target = burns.impulses.copy(), self.chart.cartesian(arrival(burns.times[-1])[None])[0][0]
        for _ in range(8):
            x, propagations = departure(burns.times[0]), []
            for start, end, impulse in zip(burns.times, burns.times[1:], impulses, strict=False):
                x, slopes = self.after_impulse_and_jacobian(x, impulse)
                propagations.append((slopes, self.propagate(x, start, end)))
                x = propagations[-1][1].final
            (state,), (carried,) = self.chart.cartesian(x[None])
            if np.linalg.norm(target[:3] - state[:3]) < _ON_TARGET:
                impulses[-1] = self.chart.axes(x[None])[0] @ (target[3:] - state[3:])
                return self.leg(departure, arrival, Burns(burns.times, impulses))
            columns = []
            for slopes, coast in reversed(propagations):
                carried, by_impulse = np.split(carried @ coast.transition @ slopes, [6], axis=1)
                columns.append(by_impulse)
            # The last impulse takes up the velocity. Large impulses change most, so the total hardly does.
            effects = np.hstack([*columns[::-1], np.eye(6, 3, -3)])
            weights = np.sqrt(np.linalg.norm(impulses, axis=1).repeat(3) + 1e-7)
            miss = target - state - np.append(np.zeros(3), impulses[-1] @ self.chart.axes(x[None])[0])
            impulses[:-1] += (weights * np.linalg.lstsq(effects * weights, miss)[0]).reshape(-1, 3)[:-1]
        return None
