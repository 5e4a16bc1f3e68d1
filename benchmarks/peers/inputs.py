"""End states, ephemerides and first guesses. They are made with vms, outside the clock, and handed to every tool."""

import functools
from pathlib import Path

import numpy as np

from benchmarks.peers.cases import dionysus, gtoc9
from vms import astro, missions
from vms.missions.debris.drift_orbit import Drift
from vms.missions.debris.gtoc9.catalogue import Catalogue
from vms.missions.debris.gtoc9.constants import GRAVITY, RULES
from vms.missions.formulation.path import knots
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses import paths
from vms.missions.impulses.coasts import CoastDynamics
from vms.missions.physics import estimates

APPLICATIONS = Path(__file__).parents[2] / "applications"
SPEED_KM_S = float(np.sqrt(astro.body("sun").mu_km3_s2 / astro.AU_KM))
TIME_S = astro.AU_KM / SPEED_KM_S
UNITS = np.repeat([astro.AU_KM, SPEED_KM_S], 3)
_DIONYSUS_REVOLUTIONS = 5
# Each tool interpolates in its own way. With these they agree to metres, at the ends too.
_TABLE_STEP_DAYS, _TABLE_MARGIN_DAYS = 0.125, 3
# Made-up debris like the competition's: a (m), e, and then i, node, argument of perigee and mean anomaly (degrees).
_DEBRIS = (7100e3, 0.004, 98.2, 40.0, 60, 10), (7180e3, 0.008, 98.8, 40.3, 150, 20)
_TRANSFER_DAYS = 3


def _mission(path):
    scenario = Scenario(missions.read_mission(path))
    craft = scenario.mission.spacecraft
    return scenario, {
        "length_km": astro.AU_KM,
        "speed_km_s": SPEED_KM_S,
        "mass_kg": craft.mass_kg,
        "thrust": craft.thrust_n / 1000 / craft.mass_kg * TIME_S / SPEED_KM_S,
        "exhaust": scenario.exhaust_km_s / SPEED_KM_S,
        "initial": scenario.initial / UNITS,
        "final": scenario.final / UNITS,
    }


def _cartesian_guess(path):
    return {"places": path.times_s / TIME_S, "guess": path.rows / [*UNITS, path.rows[0, 6], 1, 1, 1, 1]}


def _elements(state):
    return astro.cartesian_to_equinoctial(state[:3], state[3:], 1)


def _earth_mars():
    scenario, inputs = _mission(Path(missions.__file__).parent / "templates" / "earth-mars.toml")
    return inputs | _cartesian_guess(paths.cruise(scenario, 0))


def _dionysus():
    scenario, inputs = _mission(APPLICATIONS / "interplanetary" / "dionysus.toml")
    first, last = _elements(inputs["initial"]), _elements(inputs["final"])
    elements, times = estimates.blend(
        first, last, estimates.least_angle(first, last) + 2 * np.pi * _DIONYSUS_REVOLUTIONS, 1
    )
    years = times / times[-1] * scenario.duration_s / TIME_S / dionysus.YEAR
    # As in vms's own blends: the full mass, and a gentle push forwards.
    rows = np.column_stack([elements[:, :5], years, np.tile([1, 0.3, 0, 0.5, 0], (len(years), 1))])
    ends = {"initial": rows[0, :6], "final": rows[-1, :6], "target": inputs["final"]}
    return inputs | ends | {"places": elements[:, 5], "guess": rows}


def _cubesat():
    scenario, inputs = _mission(APPLICATIONS / "cubesat" / "january_2028.toml")
    path, names = paths.guesses(scenario)[0], ("earth", "moon")
    days = np.arange(-_TABLE_MARGIN_DAYS, scenario.duration_s / astro.DAY_S + _TABLE_MARGIN_DAYS, _TABLE_STEP_DAYS)
    positions = [astro.body_state(name, scenario.start_mjd + days)[0] / astro.AU_KM for name in names]
    mus = [astro.body(name).mu_km3_s2 / scenario.mu for name in names]
    on_sun = sum(mu * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3 for mu, r in zip(mus, positions, strict=True))
    limits_km = scenario.mission.limits.min_altitude_km
    surroundings = {
        "mu": mus,
        "table": (days * astro.DAY_S / TIME_S, np.hstack([*positions, on_sun])),
        "spacing": tuple(knots(scenario, path) / scenario.duration_s),
        "least_distances_km": np.array([astro.body(name).radius_km + limits_km[name] for name in names]),
    }
    return inputs | _cartesian_guess(path) | surroundings


def _gtoc9():
    """The guess is the cheaper of the convex drift model's, propagated from the first debris. It misses the second."""
    catalogue = Catalogue(
        np.array([[k, 0, *elements[:2], *np.radians(elements[2:])] for k, elements in enumerate(_DEBRIS)])
    )
    radius_km = gtoc9.LENGTH_M / 1000
    mu = (gtoc9.SPEED_M_S / 1000) ** 2 * radius_km
    dynamics = CoastDynamics(
        mu, radius_km, astro.element_sets.EQUINOCTIAL, lambda _, r: astro.j2(r, mu, radius_km, gtoc9.J2)
    )
    duration = _TRANSFER_DAYS * astro.DAY_S / dynamics.time_s

    def state(debris, time):
        return catalogue.state(debris, 0, time / duration * _TRANSFER_DAYS) / 1000 / dynamics.units

    objects = [lambda time, debris=debris: _elements(state(debris, time)) for debris in (0, 1)]
    burns = Drift(dynamics, *objects, np.array([0, duration]), GRAVITY, RULES).guesses()[0][1]
    burns.impulses[[0, -1]] = 0
    coasts = []
    for rows in dynamics.leg(*objects, burns).coasts:
        rows = rows[np.append(np.diff(rows[:, 5]) > 1e-9, True)]
        coasts.append((rows[:, 5], np.delete(rows, 5, axis=1)))
    (longitudes, rows), target = coasts[-1], objects[1](duration)
    longitudes[-1] += (target[5] - longitudes[-1] + np.pi) % (2 * np.pi) - np.pi
    rows[-1, :5] = target[:5]
    assert np.diff(longitudes).min() > 0
    return {"coasts": coasts, "duration": duration, "departure": state(0, 0), "target": state(1, duration)}


@functools.cache
def inputs_of(case):
    makers = {"earth-mars": _earth_mars, "dionysus": _dionysus, "cubesat": _cubesat, "gtoc9": _gtoc9}
    return makers.get(case, dict)()
