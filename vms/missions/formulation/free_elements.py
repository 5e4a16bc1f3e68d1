"""An end that leaves some classical elements free: the conditions that remain, and a likely orbit that meets them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import vms
from vms import Scalar, astro
from vms.missions.spec.schema import Elements

Conditions = Callable[[np.ndarray], np.ndarray]


def _anomaly_rad(given: Elements, e: Scalar) -> Scalar | None:
    if given.mean_anomaly_deg is not None:
        return astro.true_anomaly(np.radians(given.mean_anomaly_deg), e)
    return None if given.true_anomaly_deg is None else np.radians(given.true_anomaly_deg)


def state_like(given: Elements, other: np.ndarray, mu: float) -> np.ndarray:
    """The Cartesian state whose free elements are those of the classical elements `other`.

    With no anomaly it is the highest point. With a free size or shape, the periapsis is no lower than the other's.
    """
    a_km = given.a_km or (given.a_au or 0) * astro.AU_KM
    e = given.e if given.e is not None else max(min(other[1], 1 - other[0] * (1 - other[1]) / (a_km or other[0])), 0)
    a_km = a_km or (
        max(other[0], other[0] * (1 - other[1]) / (1 - e)) if e < 1 else other[0] * (1 - other[1]) / (1 - e)
    )
    degrees = given.i_deg, given.raan_deg, given.argp_deg
    angles = [free if angle is None else np.radians(angle) for angle, free in zip(degrees, other[2:], strict=False)]
    if given.argp_deg is None:
        angles[2] += (other[3] - angles[1]) * np.sign(np.cos(angles[0]))
    anomaly = _anomaly_rad(given, e)
    return np.concatenate(
        astro.classical_to_cartesian([a_km, e, *angles, np.pi * (e < 1) if anomaly is None else anomaly], mu)
    )


def conditions_of(given: Elements, elements: astro.ElementSet, mu: float) -> Conditions:
    """Residuals in the equinoctial `elements`, which are regular on circular and equatorial orbits too."""
    is_flat = given.i_deg in (0, 180)

    def conditions(x: np.ndarray) -> np.ndarray:
        # The axes at the longitude zero are those of f and g.
        first, second, normal = elements.rotation(vms.array([*x[:5], 0]), mu)
        eccentricity, e = x[1] * first + x[2] * second, np.sqrt(x[1] ** 2 + x[2] ** 2 + 1e-30)
        found: list[Scalar] = []
        if a_km := given.a_km or (given.a_au or 0) * astro.AU_KM:
            found.append(x[0] / a_km - (1 - x[1] ** 2 - x[2] ** 2))

        if given.raan_deg is None:
            node = vms.array([1, 0, 0] if is_flat else [-normal[1], normal[0], 0])
            node = node / np.linalg.norm(node)
        else:
            node = np.array([np.cos(np.radians(given.raan_deg)), np.sin(np.radians(given.raan_deg)), 0])
        if is_flat:
            found += [normal[0], normal[1]]
        elif given.i_deg is not None and given.raan_deg is not None:
            tilt = np.radians(given.i_deg)
            found += [normal @ node, np.arctan2(normal @ np.cross(node, [0, 0, 1]), normal[2]) - tilt]
        elif given.i_deg is not None:
            found.append(np.arctan2(np.hypot(normal[0], normal[1]), normal[2]) - np.radians(given.i_deg))
        elif given.raan_deg is not None:
            found.append(
                np.arctan2(node[0] * normal[0] + node[1] * normal[1], node[1] * normal[0] - node[0] * normal[1])
            )

        # On an equatorial orbit whose node is free, the argument of periapsis fixes nothing.
        periapsis = eccentricity / e
        if given.argp_deg is not None and not (is_flat and given.raan_deg is None):
            periapsis = np.cos(np.radians(given.argp_deg)) * node + np.sin(np.radians(given.argp_deg)) * np.cross(
                normal, node
            )
            along, across = eccentricity @ periapsis, eccentricity @ np.cross(normal, periapsis)
            found += [np.arctan2(across, along) * e] if given.e is None else [along - given.e, across] * (given.e > 0)
        elif given.e:
            found.append(e - given.e)
        found += [x[1], x[2]] * (given.e == 0)

        if not given.has_free_anomaly:
            anomaly = _anomaly_rad(given, e if given.e is None else given.e)
            angle = x[5] - np.arctan2(periapsis @ second, periapsis @ first) - anomaly
            found.append(np.arctan2(np.sin(angle), np.cos(angle)))
        return vms.array(found)

    return conditions


def nearest_that_meets(conditions: Conditions, x: np.ndarray) -> np.ndarray:
    """For elements that nearly do, by Gauss-Newton steps."""
    function, scales = vms.Function(conditions, 6), np.diag([x[0], 1, 1, 1, 1, 1])
    for _ in range(5):
        residuals, slopes = function.linearised(x)
        x = x - scales @ np.linalg.lstsq(slopes @ scales, residuals)[0]
    return x
