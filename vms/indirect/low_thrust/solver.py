"""A low-thrust transfer by the indirect method, with no guess from the user.

A coast solves the energy problem to wherever it ends. From there the end moves to the target with unbounded
thrust, the thrust falls to the rated one, and the smoothing narrows. Free ends are then moved downhill.
"""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.optimize import differential_evolution

from vms import astro
from vms._deadline import OutOfTime, check_deadline
from vms._errors import ConvergenceError, Interrupted, ModelError
from vms.indirect.low_thrust import costates
from vms.indirect.low_thrust import equations as lt
from vms.indirect.low_thrust.extremal import FINE, Extremal
from vms.indirect.low_thrust.free_ends import FreeEnds
from vms.indirect.low_thrust.homotopy import UNBOUNDED, Homotopy, HomotopyFailure, required, with_values
from vms.indirect.low_thrust.smoothing import BANG_BANG, FULL
from vms.indirect.low_thrust.statement import Samples, Statement, ThrustShortfall
from vms.indirect.low_thrust.units import TURN, CanonicalUnits
from vms.indirect.options import QUADRATIC, Indirect
from vms.indirect.shooting import residuals
from vms.indirect.shooting.two_point import TwoPointShot
from vms.kernels.machine import statistics
from vms.solution.progress import Progress, Watcher

# From the longitude that is swept and the flight time to a cost, which is infinite if no extremal is found.
Attempt = Callable[[float, float], float]

# The Jacobian is singular at zero costates.
_TINY_COSTATE = 1e-9
# Evolution tries costates of this size times sinh(gene).
_SMALL_COSTATE, _EVOLUTIONS = 0.01, 3
_DRAWS = 20
_COAST_MISS = 1e-8
# Counts of revolutions and free ends are compared at this width of smoothing.
_SEARCH_WIDTH = 0.1
# A second count this near to the best, as a part of the cost, may yet overtake it.
_CLOSE = 3e-3
_SHADOW_EDGE_RAD, _GUESSED_EDGE_RAD = 1e-5, 1e-3
_RESTART_WIDTHS = (1e-3, 1e-2, 0.1, 1.0)


def _count(angle: float) -> int:
    return int(angle / TURN + 1e-9)


class LowThrustSolver:
    """The search runs in equinoctial elements. The chosen set then solves the problem again from its result."""

    def __init__(
        self, transfer: Statement, options: Indirect, elements: astro.ElementSet, progress: Watcher | None,
        newton_only: bool, final_mass_kg: float = 0.0,
    ) -> None:  # fmt: skip
        """With a `final_mass_kg`, a transfer of least fuel is made as short as leaves that."""
        self._final_mass = final_mass_kg / transfer.mass_kg
        self._began, self._compile_seconds = time.perf_counter(), statistics.seconds
        self._propagation_seconds = residuals.statistics.seconds
        self.transfer, self.options, self.objective, self._progress = transfer, options, transfer.objective, progress
        self.elements = transfer.equinoctial if elements is astro.element_set("equinoctial") else elements
        if options.independent == "longitude" and self.elements.longitude is None:
            raise ModelError(
                f"The {elements.name} elements have no longitude to integrate in. Use time, or equinoctial elements."
            )
        self.by_longitude = self.elements.longitude is not None and options.independent != "time"
        self.units = units = CanonicalUnits(transfer)
        for state in (transfer.departure, transfer.arrival):
            astro.chart(self.elements, 1.0).along(state[None] / units.state_units)
        self.homotopy = Homotopy(options, self._watch, newton_only)
        orbits = [free and not given for free, given in zip(transfer.on_orbit, transfer.conditions, strict=True)]
        self.free_ends = FreeEnds(
            self.homotopy, self.objective, (orbits[0], orbits[1]), units.durations, transfer.revolutions
        )
        self._label, self._iterations = "", 0
        self.kg_per_second = np.nan
        self._random = np.random.default_rng(options.seed)
        self._found: list[Extremal] = []
        self._failures: list[HomotopyFailure] = []

    def _watch(self, stage: str, shot: TwoPointShot) -> None:
        self._iterations += 1
        mass_kg = shot.final[lt.MASS] * self.transfer.mass_kg
        value = shot.final[lt.TIME] * self.units.time_s if self.objective == "time" else mass_kg
        if self._progress:
            violation = float(abs(shot.residuals).max())
            self._progress(Progress(self._label + stage, self._iterations, float(value), violation))

    def _drawn(self, kind: str, parameters: np.ndarray) -> np.ndarray:
        """Costates drawn in the chosen set, as equinoctial ones."""
        x, equinoctial = parameters[None, lt.DEPARTURE], astro.chart(self.transfer.equinoctial, 1.0)
        chart, raises = astro.chart(self.elements, 1.0), parameters[lt.ARRIVAL][0] >= x[0, 0]
        start = chart.along(equinoctial.cartesian(x)[0])
        drawn = costates.drawn(kind, self._random, self.units.physics, chart, start[0], raises)
        return np.append(
            equinoctial.costates_from_cartesian(x, chart.costates_to_cartesian(start, drawn[None, :6])), drawn[6]
        )

    def _evolved(self, form: lt.ProblemForm, parameters: np.ndarray, angle: float) -> np.ndarray:
        """The costates that come nearest to the target in one run of differential evolution."""

        def miss(genes: np.ndarray) -> float:
            check_deadline()
            z = np.concatenate([parameters[lt.DEPARTURE], [1, 0], _SMALL_COSTATE * np.sinh(genes), [angle]])
            propagated = self.units.propagated(form, z, parameters, angle / TURN)
            return float(np.linalg.norm(propagated.shot.residuals)) if propagated else 1e6

        with np.errstate(all="ignore"):
            best = differential_evolution(miss, [(-6, 6)] * 7, maxiter=40, popsize=6, seed=self._random, polish=False)
        return _SMALL_COSTATE * np.sinh(best.x)

    def _starts(
        self, form: lt.ProblemForm, parameters: np.ndarray, angle: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Costates, and the parameters to propagate them with."""
        if self.options.start == "homotopy":
            tiny = -_TINY_COSTATE * np.eye(7)[0]
            yield tiny, parameters
            on_target, unperturbed = parameters.copy(), parameters.copy()
            on_target[lt.DEPARTURE][:5], unperturbed[lt.PERTURBATION] = parameters[lt.ARRIVAL][:5], 0
            yield tiny, on_target
            if self.transfer.perturbation:
                yield tiny, unperturbed
        elif self.options.start == "evolution":
            yield from ((self._evolved(form, parameters, angle), parameters) for _ in range(_EVOLUTIONS))
        else:
            yield from ((self._drawn(self.options.start, parameters), parameters) for _ in range(_DRAWS))

    def _unbounded(self, angle: float, flight_s: float) -> Extremal:
        """The energy problem between fixed ends, with any thrust that it takes."""
        form, parameters = self.units.energy_problem(angle, flight_s)
        parameters[lt.MAX_THROTTLE] = UNBOUNDED
        failure = HomotopyFailure("No start could be integrated.")
        for guess, first in self._starts(form, parameters, angle) if angle > 1e-6 else ():
            z = np.concatenate([first[lt.DEPARTURE], [1, 0], guess, [angle]])
            last = parameters.copy()
            last[lt.PERTURBATION] = first[lt.PERTURBATION]
            try:
                found = self.homotopy.to(
                    "the boundary conditions", required(self.units.propagated(form, z, first, angle / TURN)), last
                )
                return self.homotopy.to("the perturbations", found, parameters) if last[lt.PERTURBATION] < 1 else found
            except HomotopyFailure as error:
                failure = error if error.extremal else failure
        raise HomotopyFailure(
            f"{failure} The flight time may be far below the minimum, or not suit {_count(angle)} revolutions.",
            failure.extremal,
        )

    def _smoothed(self, angle: float, flight_s: float) -> Extremal:
        homotopy, extremal = self.homotopy, self._unbounded(angle, flight_s)
        if self.transfer.target:
            extremal = required(extremal.repropagated(self.units.aimed_at_target(extremal), moving_target=True))
        if self.objective == "time":
            return homotopy.at_least_time(extremal)
        extremal = homotopy.at_rated_thrust(extremal)
        if self.objective == "energy":
            return extremal
        return homotopy.smoothed(extremal, max(self.options.width, _SEARCH_WIDTH))

    def _attempt(self, angle: float, flight_s: float) -> float:
        count = _count(angle)
        self._label = f"{count} revolution{'s' * (count != 1)}, "
        try:
            self._found.append(self._smoothed(angle, flight_s))
        except HomotopyFailure as failure:
            self._failures.append(failure)
            return np.inf
        return self.free_ends.cost(self._found[-1])

    def _with_shadow_edge(self, extremal: Extremal) -> Extremal:
        """Narrowed as far as it goes. At any width there is no thrust in shadow."""
        last = with_values(extremal, {lt.LOG_SHADOW_EDGE: np.log(_SHADOW_EDGE_RAD)})
        if self.transfer.sunlight and extremal.shot.parameters[lt.LOG_SHADOW_EDGE] > last[lt.LOG_SHADOW_EDGE] + 1e-9:
            try:
                return self.homotopy.to("the shadow's edge", extremal, last, step=0.1)
            except HomotopyFailure as failure:
                return failure.extremal or extremal
        return extremal

    def _with_free_elements(self, extremal: Extremal) -> Extremal:
        """The ends stay where they are if freeing them gains nothing, as where the cost does not depend on them."""
        first, last = map(bool, self.transfer.conditions)
        if not (first or last):
            return extremal
        form, cost = extremal.form, self.free_ends.cost
        freed = extremal.repropagated(
            free_departure=first or form.free_departure, free_arrival=last or form.free_arrival
        )
        with contextlib.suppress(HomotopyFailure):
            if cost(freed := self.homotopy.converged("the free elements", required(freed))) < cost(extremal) * (
                1 + 1e-7
            ):
                return freed
        return extremal

    def _finished(self, extremal: Extremal) -> Extremal:
        extremal = self._with_shadow_edge(self.free_ends.best_nearby(extremal))
        if self.objective == "fuel":
            width = self.options.width
            extremal = (
                self.homotopy.smoothed(extremal, width) if width else self.homotopy.with_switches_located(extremal)
            )
        return self.free_ends.transversal(extremal)

    def _coast(self) -> Extremal | None:
        """The answer if no thrust is needed. Its costates are zero, where Newton's method cannot work."""
        if self.objective == "time" or abs(np.diff(self.units.ends[:, :5], axis=0)).max() >= _COAST_MISS:
            return None
        angle, free = self.transfer.angle_rad, self.transfer.on_orbit[1]
        form, parameters = self.units.energy_problem(angle, self.transfer.flight_s)
        form = dataclasses.replace(form, law=BANG_BANG, by_longitude=False, free_arrival=free)
        z = np.concatenate([parameters[lt.DEPARTURE], [1, 0], np.zeros(7), parameters[[lt.DURATION]]])
        coast = self.units.propagated(form, z, parameters, angle / TURN, tolerance=FINE)
        return coast if coast and abs(coast.shot.residuals).max() < _COAST_MISS else None

    def _searched(self, search: Callable[[Attempt], object]) -> Extremal:
        cost = self.free_ends.cost
        finished: list[Extremal] = []
        search(self._attempt)
        found, self._label = sorted(self._found, key=cost), ""
        for extremal in found:
            close = cost(extremal) <= (1 + _CLOSE) * cost(found[0])
            if not close or len(finished) > (0 if self.free_ends.angles else 1):
                break
            try:
                finished.append(self._finished(extremal))
            except HomotopyFailure as failure:
                self._failures.insert(0, HomotopyFailure(str(failure), failure.extremal, 0.0))
        if not finished:
            raise min(self._failures, key=lambda failure: failure.needed)
        return min(finished, key=cost)

    def _from_guess(self, guess: Sequence[np.ndarray]) -> Extremal:
        """From times, states and costates, by multiple shooting unless one segment is asked for."""
        homotopy, width = self.homotopy, self.options.width
        law = {"time": FULL, "energy": QUADRATIC}.get(self.objective, self.options.smoothing if width else BANG_BANG)
        seed = required(self.units.from_guess(guess, self.elements, law, self.by_longitude, self.options.segments))
        if law == FULL:
            seed = required(seed.repropagated(with_values(seed, {lt.TIME_WEIGHT: 1}), free_time=True))
        elif self.objective == "fuel" and width:
            seed = required(seed.repropagated(with_values(seed, {lt.LOG_WIDTH: np.log(width)})))
        if self.transfer.target:
            seed = required(seed.repropagated(self.units.aimed_at_target(seed), moving_target=True))
        if self.transfer.sunlight:
            # A guess that heeds the shadow already is nearest to the problem with a narrow edge.
            narrow = seed.repropagated(with_values(seed, {lt.LOG_SHADOW_EDGE: np.log(_GUESSED_EDGE_RAD)}))
            seed = min(filter(None, [seed, narrow]), key=lambda start: np.linalg.norm(start.shot.residuals))
        if law != BANG_BANG:
            return self.free_ends.transversal(homotopy.converged("from the guess", seed))
        found = homotopy.solved_from("from the guess", seed)
        failure = HomotopyFailure("The guess leads to no extremal.")
        for width in () if found or homotopy.newton_only else _RESTART_WIDTHS:
            smooth = seed.repropagated(with_values(seed, {lt.LOG_WIDTH: np.log(width)}), law=self.options.smoothing)
            try:
                found = homotopy.with_switches_located(homotopy.converged("from the guess", required(smooth)))
                break
            except HomotopyFailure as error:
                failure = error
        if found is None:
            raise failure
        return self.free_ends.transversal(found)

    def _samples(self, extremal: Extremal, message: str, converged: bool = True) -> Samples:
        total, compiling = time.perf_counter() - self._began, statistics.seconds - self._compile_seconds
        propagating = residuals.statistics.seconds - self._propagation_seconds
        seconds = compiling, propagating, total - compiling - propagating, total
        timings = dict(zip(("compile", "derivatives", "solver", "total"), seconds, strict=True))
        # A smoothing that the user keeps is like a mesh that they fix: how far it is from the optimum is not examined.
        accurate = None if self.options.width and self.objective == "fuel" else message == "solved"
        return dataclasses.replace(
            self.units.samples(extremal), converged=converged, accurate=accurate, message=message,
            iterations=self._iterations, timings=timings,
        )  # fmt: skip

    def _unfinished(self, extremal: Extremal | None, message: str) -> Samples | None:
        """The last point solved belongs to another problem, so it may miss the target or exceed the thrust."""
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            return self._samples(extremal, message, converged=False) if extremal else None
        return None

    def _extremal(self, guess: Sequence[np.ndarray] | None, search: Callable[[Attempt], object]) -> Extremal:
        if guess is None:
            extremal = self._searched(search)
            if self.elements is self.transfer.equinoctial and self.by_longitude and self.options.segments in (None, 1):
                return extremal
            guess = self.units.samples(extremal).as_guess()
        return self._from_guess(guess)

    def solve(self, guess: Sequence[np.ndarray] | None, search: Callable[[Attempt], object]) -> Samples:
        """See `vms.LowThrust.solve`."""
        if coast := self._coast():
            return self._samples(coast, "solved")
        try:
            extremal = self._with_free_elements(self._with_shadow_edge(self._extremal(guess, search)))
            if self._final_mass:
                start = extremal.repropagated(with_values(extremal, {lt.FINAL_MASS: self._final_mass}), given_mass=True)
                extremal = self.homotopy.converged("the final mass", required(start))
            fine = self.homotopy.solved_from("polishing", extremal.repropagated(tolerance=FINE), tolerance=FINE)
            if fine is None:
                raise HomotopyFailure("The extremal is lost when it is integrated more finely.", extremal)
        except HomotopyFailure as failure:
            last = self._unfinished(failure.extremal, str(failure))
            if 1 < failure.needed < np.inf:
                raise ThrustShortfall(str(failure), failure.needed * self.transfer.thrust_n, last) from None
            raise ConvergenceError(str(failure), last) from None
        except KeyboardInterrupt:
            raise Interrupted(self._unfinished(self.homotopy.solved, "interrupted")) from None
        except OutOfTime:
            raise OutOfTime(self._unfinished(self.homotopy.solved, "interrupted")) from None
        self.kg_per_second = -fine.shot.monitors[lt.BY_DURATION] * self.transfer.mass_kg / self.units.time_s
        if self.objective == "fuel" and fine.form.law != BANG_BANG and not self.options.width:
            width = np.exp(fine.shot.parameters[lt.LOG_WIDTH])
            return self._samples(
                fine,
                f"The switches do not settle, as on a singular arc, so the throttle stays smoothed by {width:.0e}.",
            )
        return self._samples(fine, "solved")


def solve_extremal(
    transfer: Statement, options: Indirect, elements: astro.ElementSet, progress: Watcher | None,
    guess: Sequence[np.ndarray] | None, search: Callable[[Attempt], object], newton_only: bool,
) -> Samples:  # fmt: skip
    """A least time that the dry mass limits has the extremal of the least fuel in that time, with scaled costates."""
    dry_kg = transfer.dry_mass_kg
    if transfer.objective != "time" or guess is None or guess[1][-1, 6] > dry_kg + 1e-3 * (transfer.mass_kg - dry_kg):
        return LowThrustSolver(transfer, options, elements, progress, newton_only).solve(guess, search)
    times_s, states, costates = guess
    flight_s, seconds_per_kg = float(times_s[-1]), max(-costates[-1, 6], 1e-9)
    thrifty = dataclasses.replace(transfer, objective="fuel", flight_s=flight_s, flight_range_s=None)
    solver = LowThrustSolver(thrifty, options, elements, progress, newton_only, dry_kg * (1 + 1e-10))
    found = solver.solve((times_s, states, costates / seconds_per_kg), search)
    return dataclasses.replace(found, costates=found.costates / solver.kg_per_second)
