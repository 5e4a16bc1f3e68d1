"""Edelbaum's transfer between circular orbits, averaged over each revolution."""

from __future__ import annotations

import numbers

import numpy as np

import vms
from vms import astro
from vms._errors import model_error

# Beyond this change of plane, the best path goes out to infinity.
_LARGEST_TILT_RAD = 2.0


def edelbaum(
    initial_km: float, final_km: float, tilt_rad: float, mu: float, mass_kg: float, *, thrust_n: float | None = None,
    isp_s: float | None = None, power_w: float | None = None, flight_s: float | None = None,
) -> vms.Problem:  # fmt: skip
    """Edelbaum's transfer between two circular orbits, averaged over each revolution, as a problem for either method.

    With `thrust_n` and `isp_s` the engine always runs and the time is least. The control is the yaw, whose sign
    changes at each antinode. With `power_w` and `flight_s` the specific impulse varies freely, within each
    revolution too, and the final mass is greatest.

    Args:
        initial_km: The first orbit's radius.
        final_km: The last orbit's radius.
        tilt_rad: The angle between their planes, from 0 to below 2.
        mu: The centre's gravitational parameter, in km³/s².
        mass_kg: The initial mass.
        thrust_n: The thrust.
        isp_s: The specific impulse, which may be infinite.
        power_w: The power of the jet.
        flight_s: The flight time.

    Returns:
        A problem with the states speed_km_s, tilt_rad, mass_kg and revolutions, in seconds.

    Raises:
        ModelError: If a value is out of its range, the orbits are the same, or the engine is neither of the pairs.

    Example:
        >>> import numpy as np, vms
        >>> spiral = vms.missions.edelbaum(7000, 42164.17, np.radians(28.5), 398600.44, 1000, thrust_n=0.35, isp_s=1500)
        >>> print(f"{vms.solve(spiral).objective / 86400:.1f} days")
        158.1 days
    """
    engine = {"thrust_n": thrust_n, "isp_s": isp_s} if power_w is None else {"power_w": power_w, "flight_s": flight_s}
    if sum(given is not None for given in (thrust_n, isp_s, power_w, flight_s)) != 2 or None in engine.values():
        raise model_error("Give thrust_n with isp_s, or power_w with flight_s.")
    for name, value in {"initial_km": initial_km, "final_km": final_km, "mu": mu, "mass_kg": mass_kg, **engine}.items():
        if not (
            isinstance(value, numbers.Real) and float(value) > 0 and (name == "isp_s" or np.isfinite(float(value)))
        ):
            raise model_error(f"{name} must be a positive number; got {value!r}.")
    if not 0 <= tilt_rad < _LARGEST_TILT_RAD or (tilt_rad == 0 and initial_km == final_km):
        raise model_error(f"The orbits must differ, and tilt_rad must be from 0 to below 2; got {tilt_rad!r}.")
    first, last = np.sqrt(mu / initial_km), np.sqrt(mu / final_km)
    change = np.hypot(first - last, np.sqrt(first * last) * tilt_rad)
    duration_s = flight_s or 1000 * change * mass_kg / (thrust_n or 1)
    problem = vms.Problem("Edelbaum")
    phase = problem.phase("spiral", 0, flight_s or vms.free(duration_s))
    speed = phase.state("speed_km_s", initial=first, final=last)
    phase.state("tilt_rad", initial=0, final=tilt_rad, scale=change / first)
    mass = phase.state("mass_kg", initial=mass_kg)
    phase.state("revolutions", initial=0, guess=vms.linear(0, duration_s * (first * last) ** 1.5 / (2 * np.pi * mu)))
    if thrust_n and isp_s:
        yaw = phase.control("yaw_rad", guess=np.arctan2(np.sqrt(first * last) * tilt_rad, first - last), scale=1)
        push = problem.parameter("thrust_n", thrust_n)
        along, across = push / (1000 * mass) * np.cos(yaw), push / (1000 * mass) * np.sin(yaw) * 2 / np.pi
        flow = push / (problem.parameter("isp_s", isp_s) * astro.G0_M_S2) if np.isfinite(isp_s) else 0.0
        problem.minimize(phase.end)
    else:
        # The acceleration out of the plane is its amplitude times the cosine of the angle from the node.
        along, amplitude = phase.control("acceleration_km_s2", size=2, scale=change / duration_s)
        across = amplitude / 2
        flow = (1000 * mass) ** 2 * (along**2 + amplitude**2 / 2) / (2 * problem.parameter("power_w", power_w))
        problem.maximize(mass.final)
    phase.dynamics(speed_km_s=-along, tilt_rad=across / speed, mass_kg=-flow, revolutions=speed**3 / (2 * np.pi * mu))
    return problem
