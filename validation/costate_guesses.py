"""Ayyanathan's convergence studies, tables 5.1 and 7.11, seeded, beside the paper's percentages.

    python -m validation.costate_guesses [--draws 50]

Each start gets one run of single shooting on the problem smoothed by a hyperbolic tangent of width 1, with no
continuation, in the paper's units and with its costs. SciPy's trust-region least squares stands in for MATLAB's
fsolve, with the exact Jacobian and at most 200 propagations. Like fsolve, it does not scale the unknowns by the
Jacobian. The paper does not give its ranges for table 5.1: here they are 0 to 1.

It fails if a count of revolutions gives two masses, or if no start converges in a row where the paper's percentage
would give five or more, which chance does less than once in 100.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.optimize import least_squares

from problems import low_thrust as known
from vms import astro, missions
from vms.indirect.low_thrust import costates
from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.units import CanonicalUnits
from vms.missions.formulation.low_thrust import low_thrust_of
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.paths import cruise
from vms.missions.guesses.revolutions import with_count
from vms.missions.physics.estimates import TURN

# With so many successes expected, the chance of none is below exp(−5).
LEAST_EXPECTED = 5
RANGES = (-1000, -750, -500, -250, -100, -10, -1, 0.1, 1, 10, 100, 250, 500, 750, 1000)
TABLE_5_1 = {
    ("cartesian", "random"): 30,
    ("cartesian", "hypersphere"): 16,
    ("equinoctial", "random"): 99,
    ("equinoctial", "hypersphere"): 67,
}
COLUMNS_7_11 = [(elements, kind) for elements in ("equinoctial", "h-e") for kind in ("mact", "random")]
TABLE_7_11 = {
    "interplanetary/dionysus": (67.33, 36.00, 68.67, 33.47),
    "gto_geo/6_days": (44.93, 14.40, 53.47, 27.73),
    "gto_geo/6_days_j2": (43.33, 14.44, 43.33, 14.40),
}


class Study:
    """One mission in one element set, with time as the independent variable."""

    def __init__(self, name, elements):
        self.scenario = scenario = Scenario(missions.read_mission(known.counted(name)))
        self.units = CanonicalUnits(
            low_thrust_of(scenario, 0), known.TABLE_A1_LENGTH_KM if scenario.center.name == "sun" else 6378.0
        )
        self.chart = astro.chart(astro.element_set(elements), 1.0)
        x = self.chart.along(cruise(scenario, scenario.fixed_revolutions).rows[:, :6] / self.units.state_units)
        self.form = lt.ProblemForm(self.units.physics, self.chart.elements, "tanh", by_longitude=False)
        self.parameters = self.units.parameters(scenario.duration_s, x[0], x[-1])
        self.turns = with_count(scenario, scenario.fixed_revolutions)[1] / TURN / 4

    def shot(self, guess):
        z = np.concatenate([self.parameters[lt.DEPARTURE], [1, 0], guess, self.parameters[[lt.DURATION]]])
        propagated = self.units.propagated(self.form, z, self.parameters, self.turns)
        return propagated and propagated.shot

    def guess(self, kind, size, random):
        """The paper's costates are per kg, and its mass costate ends at −1 in chapter 7."""
        mass_kg, x = self.scenario.mission.spacecraft.mass_kg, self.parameters[None, lt.DEPARTURE]
        if kind == "hypersphere":
            return costates.on_hypersphere(random.uniform(size=7)) / np.append(np.full(6, mass_kg), 1)
        if size is None:
            return random.uniform(size=7) / np.append(np.full(6, mass_kg), 1)
        mass_costate = 1 + 0.5 * random.uniform()
        if kind == "random":
            return np.append(size * random.uniform(size=6) / mass_kg, mass_costate)
        state = self.chart.cartesian(x)[0][0]
        cartesian = costates.from_steering(
            self.units.physics, state, size * random.uniform() / mass_kg, mass_costate, 1.0
        )
        return np.append(self.chart.costates_from_cartesian(x, cartesian[None, :6]), mass_costate)

    def final_mass(self, guess):
        """NaN unless the residuals fall below 1e-8."""
        shots = {}

        def residuals(guess):
            shots[guess.tobytes()] = shot = self.shot(guess)
            return shot.residuals[lt.ALL_COSTATES] if shot else np.full(7, np.nan)

        def jacobian(guess):
            return np.nan_to_num(shots[guess.tobytes()].jacobians[0][lt.ALL_COSTATES, lt.ALL_COSTATES])

        if not np.isfinite(residuals(guess)).all():
            return np.nan
        with np.errstate(all="ignore"):
            result = least_squares(residuals, guess, jacobian, max_nfev=200, ftol=1e-4, xtol=1e-12, gtol=None)
        mass_kg = shots[result.x.tobytes()].final[lt.MASS] * self.scenario.mission.spacecraft.mass_kg
        return mass_kg if np.linalg.norm(result.fun) < 1e-8 else np.nan


def masses(name, elements, kind, sizes, draws):
    study, random = Study(name, elements), np.random.default_rng(0)
    return np.array([study.final_mass(study.guess(kind, size, random)) for size in sizes for _ in range(draws)])


def failure(name, elements, printed, masses_kg):
    """Why a row fails, or an empty string. `printed` is the paper's percentage."""
    found = masses_kg[np.isfinite(masses_kg)]
    if not len(found) and printed / 100 * len(masses_kg) >= LEAST_EXPECTED:
        return "no start converged"
    if elements != "cartesian" and (abs(found - known.SMOOTHED[name]) > 0.005).any():
        return "a start converged to another mass"
    return ""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=50, help="for each range; table 5.1 takes twice as many")
    draws = parser.parse_args().draws
    if draws < 1:
        parser.error("--draws must be positive")
    cases = [
        ("5.1", printed, "interplanetary/comet_67p", *key, [None], 2 * draws) for key, printed in TABLE_5_1.items()
    ]
    for name, row in TABLE_7_11.items():
        cases += [("7.11", printed, name, *key, RANGES, draws) for key, printed in zip(COLUMNS_7_11, row, strict=True)]
    os.environ["VMS_THREADS"], failed = "1", False
    print("table mission                   elements     guess        starts  paper, %  vms, %    mean kg")
    with ProcessPoolExecutor() as pool:
        results = pool.map(masses, *zip(*(case[2:] for case in cases), strict=True))
        for (table, printed, name, elements, kind, *_), masses_kg in zip(cases, results, strict=True):
            found = masses_kg[np.isfinite(masses_kg)]
            reason = failure(name, elements, printed, masses_kg)
            failed |= bool(reason)
            share, mean_kg = 100 * len(found) / len(masses_kg), found.mean() if len(found) else np.nan
            figures = f"{len(masses_kg):6}{printed:10.1f}{share:8.1f}{mean_kg:11.3f}"
            print(
                f"{table:<6}{name:<26}{elements:<13}{kind:<13}{figures}{reason and f'  FAILED: {reason}'}", flush=True
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
