"""Chooses a mission's dates: a scan, its best candidates solved in parallel, and then both dates freed in the NLP."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import vms
from vms import astro
from vms._deadline import OutOfTime, completed_in_time, deadline, until
from vms._workers import Where, Workers, failure_text, workers
from vms.missions.formulation.cartesian_solution import DATE_KEY
from vms.missions.formulation.path import is_equinoctial
from vms.missions.formulation.problem import Answer
from vms.missions.formulation.scenario import Scenario
from vms.missions.guesses.date_grid import Settings
from vms.missions.guesses.paths import neighbour
from vms.missions.guesses.survey import MOST_REVOLUTIONS, most_revolutions, survey
from vms.missions.search.direct import DirectSearch
from vms.missions.search.log import SearchLog
from vms.missions.search.routes import DIRECT, Route
from vms.missions.spec.schema import Mission, changed

_OPPORTUNITIES, _FREED, _FINALISTS = 4, 3, 3
# One opportunity may hold several optima, so where there are few, dates are tried closer together.
_APART_TURNS = (0.2, 0.1, 0.05)
# An opportunity is left out if its estimate is this many times the best.
_WORST_RATIO = 2.0
# From near the Earth the Moon's phase matters more than any estimate, so dates are tried all round a month.
_MONTH_DAYS, _DATES_IN_A_MONTH, _MONTHS = 28.0, 9, 2


@dataclass(frozen=True, eq=False)
class _Trial:
    """A pair of dates and, once tried, a solution on a coarse mesh or the reason why there is none."""

    date_mjd: float
    flight_days: float
    solution: vms.Solution | None = None
    cost: float = np.inf
    iterations: int = 0
    failure: str = ""


def has_dates_to_choose(scenario: Scenario) -> bool:
    """A range of flight times to a target that stays put is covered by the search over revolutions."""
    ranged = isinstance(scenario.mission.arrival.flight_days, list) and scenario.moving_target
    return scenario.mission.departure.window is not None or (ranged and most_revolutions(scenario) <= MOST_REVOLUTIONS)


def _dated(mission: Mission, trial: _Trial, *, free_date: bool = False, free_flight: bool = False) -> Scenario:
    """The mission at a trial's dates, which are only a start for whichever stays free."""
    departure = {"date": trial.date_mjd, "window": mission.departure.window if free_date else None}
    free_flight |= mission.objective == "time" or mission.arrival.flight_days is None
    arrival = {} if free_flight else {"flight_days": trial.flight_days}
    scenario = Scenario(changed(mission, departure=departure, arrival=arrival))
    return scenario.with_ends(np.clip(trial.flight_days * astro.DAY_S, scenario.shortest_s, scenario.longest_s))


def _tried(mission: Mission, trial: _Trial, route: Route, in_full: bool) -> _Trial:
    """With a solution to start from, both dates are freed. Unless `in_full`, the solve is coarse and direct."""
    log, freed = SearchLog(None), trial.solution is not None
    try:
        scenario = _dated(mission, trial, free_date=freed, free_flight=freed)
        if in_full:
            scenario, solution = route.solve(scenario, log, None)
        else:
            elements = None if route.indirect else route.elements
            scenario, solution = DirectSearch(scenario, elements, log, trial.cost < np.inf).coarse(trial.solution)
    except OutOfTime as stop:
        if stop.solution:
            stop.solution.notes[DATE_KEY] = trial.date_mjd
        raise
    except (vms.ConvergenceError, vms.ModelError) as error:
        return _Trial(trial.date_mjd, trial.flight_days, iterations=log.iterations, failure=str(error))
    date_mjd = trial.date_mjd
    if scenario.free_date:
        date_mjd = float(np.clip(date_mjd + solution.value("delay_s") / astro.DAY_S, *mission.departure.window or ()))
    solution.notes[DATE_KEY] = date_mjd
    flight_s = np.clip(scenario.duration_s, scenario.shortest_s, scenario.longest_s)
    return _Trial(date_mjd, float(flight_s / astro.DAY_S), solution, solution.cost, log.iterations)


def _candidates(scenario: Scenario) -> list[_Trial]:
    first, last = scenario.mission.departure.window or (scenario.start_mjd,) * 2
    spread = [
        _Trial(date, scenario.duration_s / astro.DAY_S) for date in np.unique(np.linspace(first, last, _OPPORTUNITIES))
    ]
    try:
        found = survey(scenario, Settings())
    except vms.ModelError:
        return spread  # too many revolutions or cases for shaping
    for apart_turns in _APART_TURNS:
        rows = found.opportunities(_OPPORTUNITIES, apart_turns)
        rows = [k for k in rows if found.delta_v_km_s[k] <= _WORST_RATIO * found.delta_v_km_s[rows[0]]]
        if len(rows) == _OPPORTUNITIES:
            break
    pairs = [(found.dates_mjd[k], found.flight_days[k]) for k in rows]
    if last > first and neighbour(scenario, 0.0, scenario.initial[:3]):
        ranked, months, pairs = found.ranked(), list[float](), []
        for date in found.dates_mjd[rows]:
            start = max(min(date - _MONTH_DAYS / 2, last - _MONTH_DAYS), first)
            months += [start] * (len(months) < _MONTHS and all(abs(start - month) > _MONTH_DAYS for month in months))
        for start in months:
            span = min(_MONTH_DAYS, last - start)
            for date in np.linspace(start, start + span, 2 + int(span / _MONTH_DAYS * (_DATES_IN_A_MONTH - 2))):
                nearest = ranked[np.argmin(abs(found.dates_mjd[ranked] - date))]
                pairs.append((date, found.flight_days[nearest]))
    trials = [_Trial(float(date), float(days)) for date, days in pairs]
    # Shaping cannot coast, so a longer flight often beats its estimate, and is within a weak engine's reach.
    if trials and scenario.mission.objective != "time" and scenario.mission.arrival.flight_days:
        longest = _Trial(trials[0].date_mjd, scenario.longest_s / astro.DAY_S)
        trials += [longest] * all(trial.flight_days < 0.9 * longest.flight_days for trial in trials)
    return trials or spread


class DateSearch:
    def __init__(self, scenario: Scenario, route: Route, log: SearchLog, where: Where) -> None:
        self.scenario, self.mission, self.route, self.log, self._where = scenario, scenario.mission, route, log, where
        # Over many revolutions even a coarse direct solve is slow, so each date is then solved in full.
        is_long = most_revolutions(scenario) > MOST_REVOLUTIONS or self.mission.forces.eclipses
        self._full_trials = is_long if route.indirect else route.order(scenario) != [DIRECT]
        self._trials: list[_Trial] = []

    def _ranked(self) -> list[_Trial]:
        return sorted(
            (trial for trial in self._trials if trial.solution),
            key=lambda trial: (trial.cost, trial.date_mjd, trial.flight_days),
        )

    def _run(self, pool: Workers, stage: str, trials: Sequence[_Trial]) -> None:
        settings = self.route, self._full_trials
        self.log.report(f"{stage}, 0 of {len(trials)}", np.nan, np.nan)
        futures = {pool.submit(until, deadline(), _tried, self.mission, trial, *settings): trial for trial in trials}
        for done, future in enumerate(completed_in_time(futures), start=1):
            trial, error = futures[future], future.exception()
            found = _Trial(trial.date_mjd, trial.flight_days, failure=failure_text(error)) if error else future.result()
            self._trials.append(found)
            self.log.iterations += found.iterations
            self.log.latest = lambda: next((trial.solution for trial in self._ranked()), None)
            objective = found.solution.objective if found.solution else np.nan
            self.log.report(
                f"{stage}, {done} of {len(trials)}, {astro.iso_date(found.date_mjd)[:10]}", objective, np.nan
            )

    def _explore(self, guess: vms.Solution | None) -> None:
        if guess is None:
            starts = _candidates(self.scenario)
        else:
            days = self.scenario.duration_s / astro.DAY_S
            with contextlib.suppress(vms.ModelError):
                days = guess.value("time_s.final" if is_equinoctial(guess) else "end") / astro.DAY_S
            date = guess.notes.get(DATE_KEY, self.scenario.start_mjd)
            date = float(np.clip(date, *self.mission.departure.window or ()))
            starts = [_Trial(date, days, None if self._full_trials else guess)]
        with workers(self._where, len(starts)) as pool:
            self._run(pool, "dates", starts)
            if guess is None and not self._full_trials:
                self._run(pool, "freeing the dates", self._ranked()[:_FREED])

    def best(self, guess: vms.Solution | None) -> Answer:
        """The best that can be refined and verified. Another is refined too if its coarse solution is better still."""
        try:
            self._explore(guess)
            return self._finished()
        except OutOfTime as stop:
            # A coarse solution has its date with it, so a later search can go on from it.
            stop.solution = next((trial.solution for trial in self._ranked()), stop.solution)
            raise

    def _answer(self, trial: _Trial) -> Answer:
        answers, before = self.log.answers, len(self.log.answers)
        free_flight = bool(self.route.indirect) or self._full_trials
        try:
            answers.append(
                self.route.solve(_dated(self.mission, trial, free_flight=free_flight), self.log, trial.solution, True)
            )
        finally:
            for _, solution in answers[before:]:
                solution.notes[DATE_KEY] = trial.date_mjd
        return answers[-1]

    def _finished(self) -> Answer:
        answers, failures = list[Answer](), []
        for trial in self._ranked()[:_FINALISTS]:
            if answers and trial.cost >= min(solution.cost for _, solution in answers) - 1e-4 * abs(trial.cost):
                break
            try:
                answers.append(self._answer(trial))
            except vms.ConvergenceError as error:
                failures.append(error)
        if answers:
            return min(answers, key=lambda answer: answer[1].cost)
        if failures:
            raise failures[0]
        first = min(self._trials, key=lambda trial: (-trial.flight_days, trial.date_mjd))
        raise vms.ConvergenceError(
            f"None of the {len(self._trials)} pairs of dates that were tried gives a transfer. Leaving on "
            f"{astro.iso_date(first.date_mjd)[:10]} for {first.flight_days:.4g} days: {first.failure}"
        )
