"""The search for a campaign under any `Rules`: rounds of trials on the workers, and then rounds of feedback.

In a round of feedback the transfers of the most promising plan are priced under the full dynamics. Their errors correct
the estimate, and further trials move away from the transfers that were dearer than they seemed.
"""

from __future__ import annotations

import functools
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from vms._workers import Workers
from vms.missions.debris.annealing import mission_cost
from vms.missions.debris.beam import Route
from vms.missions.debris.estimate import Estimator, corrected, estimates, estimator_of
from vms.missions.debris.jobs import Report, finished_jobs
from vms.missions.debris.objects import Objects
from vms.missions.debris.pricing import departures_of, route_estimates
from vms.missions.debris.rules import Rules
from vms.missions.debris.schedule import Leg, Schedule
from vms.missions.debris.shortlist import shortlisted
from vms.missions.debris.transfers import TransferSolver
from vms.missions.debris.trials import Plan, Trial

# Nominal times, which turn the budget into a number of rounds so that a seed repeats. The rest of it is slack.
_TRIAL_S_PER_REMOVAL, _SHORTEST_TRIAL_S, _GRAPH_S, _PRICE_S, _PLANNED_SHARE = 0.065, 0.5, 0.4, 0.15, 0.85
_FEWEST_ROUNDS, _FEEDBACK_ROUNDS, _FEEDBACK_SHARE = 4, 24, 0.25
_REMOVALS_PER_MISSION = 14, 10, 6, 3
_KEPT_PLANS, _KEPT_PRICED = 30, 8
# In units of the least difference in cost that counts.
_STAGNATION_PENALTY, _UNPRICED_PENALTY = 8, 8
# The search ends early when so many fresh trials agree on the best cost, or rounds of feedback promise no gain.
_AGREEING_TRIALS, _IDLE_ROUNDS, _SAME_COST = 6, 4, 0.01
# A transfer that was not found counts as this much dearer than its estimate.
_FAILURE_M_S = 2000.0

Step = Callable[[Trial], Plan]


def _trial(estimator: Estimator, rules: Rules, seed: list[int], seconds: float, end: float, step: Step) -> Plan:
    return step(Trial(estimator, rules, seed, seconds, end))


def _price(objects: Objects, rules: Rules, leg: Leg) -> float:
    return TransferSolver(objects, rules).price_m_s(leg)


class Planner:
    """`solved` has the Δv of each transfer that has been priced or solved, in m/s; it is infinite if none was found.

    `spent_s` is the nominal time of the rounds so far. `on_round` is called after each.
    """

    def __init__(self, objects: Objects, rules: Rules, seed: int, report: Report, cost_unit: str) -> None:
        self.objects, self.rules, self.seed, self.report = shortlisted(objects, rules), rules, seed, report
        self.solved: dict[Leg, float] = {}
        self.spent_s, self.trials = 0.0, 0
        self.on_round: Callable[[], None] = lambda: None
        self._cost_unit = cost_unit
        self._plain = self._estimator = estimator_of(self.objects, rules)
        self._plans: list[Plan] = []
        self._priced: list[Plan] = []
        self._fresh_costs: dict[int, list[float]] = {}
        self._stagnation: Counter[int] = Counter()
        self._trial_s = max(_TRIAL_S_PER_REMOVAL * rules.removals, _SHORTEST_TRIAL_S)

    def _schedules(self, plan: Plan) -> list[Schedule]:
        schedules, rules = [], self.rules
        for number, route in enumerate(sorted(plan.routes, key=lambda route: route.days[0]), start=1):
            debris, arrivals = [self.objects.ids[k] for k in route.objects], rules.first_day + route.days
            delta_v = tuple(route_estimates(self._estimator, rules, route).tolist())
            schedules.append(Schedule(number, debris, arrivals, departures_of(rules, arrivals), estimates_m_s=delta_v))
        return schedules

    def _legs(self, plan: Plan) -> list[Leg]:
        return [leg for schedule in self._schedules(plan) for leg in schedule.legs]

    def _costed(self, plan: Plan) -> Plan:
        transfers = [route_estimates(self._estimator, self.rules, route) for route in plan.routes]
        misses = self.rules.removals - sum(len(route.objects) for route in plan.routes)
        costs = [mission_cost(self.rules, self.rules.launch_mass_kg(each), len(each) + 1) for each in transfers]
        return plan._replace(cost=sum(costs) + misses * self.rules.cost_per_miss)

    def _tolerance(self, plan: Plan) -> float:
        """Costs that differ by less are the same plan's, but for its dates."""
        fixed = sum(self.rules.cost(self.rules.launch_mass_kg([0] * (len(route.days) - 1))) for route in plan.routes)
        return _SAME_COST * min(abs(plan.cost - fixed), self.rules.cost_per_mission)

    def _keep(self, plans: Iterable[Plan]) -> None:
        """One plan from each lineage, so that the descendants of an early success do not crowd out the rest."""
        kept: dict[int, Plan] = {}
        for plan in sorted([*self._plans, *plans], key=lambda plan: plan.cost):
            kept.setdefault(plan.lineage, plan)
        self._plans = list(kept.values())[:_KEPT_PLANS]

    @property
    def best(self) -> list[Schedule]:
        """A plan whose transfers have all been priced, unless another seems much better. Empty before any trial."""
        if not self._plans:
            return []
        best = self._plans[0]
        if self._priced and self._priced[0].cost < best.cost + _UNPRICED_PENALTY * self._tolerance(best):
            best = self._priced[0]
        return self._schedules(best)

    def adopt(self, schedules: Iterable[Schedule]) -> None:
        """Take up the plan of an earlier search."""
        routes = [
            Route(np.array([self.objects.index[debris] for debris in one.debris]), one.arrivals - self.rules.first_day)
            for one in schedules
        ]
        self._keep([self._costed(Plan(0.0, routes))])
        self.record({})

    def record(self, solved: Mapping[Leg, float]) -> None:
        """Correct the estimate by these transfers' Δv."""
        self.solved.update(solved)
        index, first_day, rows = self.objects.index, self.rules.first_day, []
        for leg, delta_v in self.solved.items():
            where = index[leg.origin], index[leg.target], leg.departure - first_day, leg.arrival - first_day
            if delta_v == math.inf:
                delta_v = float(estimates(self._plain, *where)) + _FAILURE_M_S
            rows.append((*where, delta_v))
        self._estimator = corrected(self._plain, rows)
        plans, self._plans = [*map(self._costed, self._plans + self._priced)], []
        by_legs = {frozenset(self._legs(plan)): plan for plan in plans}
        priced = [plan for legs, plan in by_legs.items() if legs <= self.solved.keys()]
        self._priced = sorted(priced, key=lambda plan: plan.cost)[:_KEPT_PRICED]
        self._keep(plans)

    def _missions(self, random: np.random.Generator, place: int) -> int:
        """First a wide range; then mostly the number that has done best, or a neighbour that might beat it."""
        if self.rules.missions:
            return self.rules.missions
        if not self._plans:
            return math.ceil(self.rules.removals / _REMOVALS_PER_MISSION[place % len(_REMOVALS_PER_MISSION)])
        best = self._plans[0]
        counts = sorted({*range(max(len(best.routes) - 1, 1), len(best.routes) + 2), *self._fresh_costs})
        if (misses := self.rules.removals - sum(len(route.days) for route in best.routes)) > 2:
            counts.append(round(len(best.routes) * self.rules.removals / (self.rules.removals - misses)))
        gaps = np.array([min(self._fresh_costs.get(count, [best.cost])) - best.cost for count in counts])
        weights = np.exp(-3 * np.minimum((gaps - gaps.min()) / self.rules.cost_per_mission, 2))
        return int(random.choice(counts, p=weights / weights.sum()))

    def _parent(self) -> Plan:
        """The best plan, with a penalty for each trial that has started from it and gained nothing."""
        penalty = _STAGNATION_PENALTY * self._tolerance(self._plans[0])
        parent = min(self._plans, key=lambda plan: plan.cost + penalty * self._stagnation[plan.lineage])
        self._stagnation[parent.lineage] += 1
        return parent

    def _round(self, pool: Workers, stage: str, fresh_share: float, end: float, polish: bool = False) -> None:
        """A trial for each worker. A share of them start from nothing, and the others from one of the best plans."""
        jobs: list[Callable[[], Plan]] = []
        # For each job, the plan that it starts from, or its number of missions.
        starts: list[Plan | int] = []
        for number in range(self.trials, self.trials + pool.count):
            random = np.random.default_rng([self.seed, number, 1])
            if polish and not jobs:
                starts.append(self._plans[0])
                step = functools.partial(Trial.polished, plan=self._plans[0])
            elif not self._plans or random.random() < fresh_share:
                starts.append(missions := self._missions(random, len(jobs)))
                step = functools.partial(Trial.fresh, missions=missions)
            else:
                starts.append(parent := self._parent())
                step = functools.partial(Trial.resumed, plan=parent)
            seed = [self.seed, number]
            jobs.append(functools.partial(_trial, self._estimator, self.rules, seed, self._trial_s, end, step))
        self._tell(stage)
        for place, plan in finished_jobs(pool, jobs, end):
            if isinstance(start := starts[place], Plan):
                self._keep([plan._replace(lineage=start.lineage)])
                if plan.cost < start.cost - self._tolerance(start):
                    self._stagnation[start.lineage] = 0
            else:
                self._keep([plan._replace(lineage=self.trials + place)])
                self._fresh_costs.setdefault(start, []).append(plan.cost)
        self.trials, self.spent_s = self.trials + len(jobs), self.spent_s + self._trial_s + _GRAPH_S
        self.on_round()

    def _tell(self, stage: str) -> None:
        found = f", best {self._plans[0].cost:.2f} {self._cost_unit} by the estimate" if self._plans else ""
        self.report(f"{stage}: {self.trials} trials{found}")

    def _price_best(self, pool: Workers, end: float) -> None:
        legs = [leg for leg in self._legs(self._plans[0]) if leg not in self.solved]
        jobs = [functools.partial(_price, self.objects.subset([*leg[:2]]), self.rules, leg) for leg in legs]
        prices = {}
        for place, price in finished_jobs(pool, jobs, end):
            prices[legs[place]] = price
            self.report(f"feedback: {len(self.solved) + len(prices)} transfers priced")
        self.record(prices)
        self.spent_s += _PRICE_S * len(legs) / pool.count

    def _has_converged(self) -> bool:
        best = self._plans[0]
        costs = np.concatenate([[], *self._fresh_costs.values()])
        return int((costs < best.cost + self._tolerance(best) + 1e-9).sum()) >= _AGREEING_TRIALS

    def feed_back(self, pool: Workers, rounds: int, end: float = math.inf) -> None:
        """Each round prices a plan, and all but the first begin with trials on the corrected estimate."""
        idle = 0
        for number in range(rounds):
            if time.time() >= end or idle == _IDLE_ROUNDS:
                return
            if number:
                self._round(pool, "feedback", 0.3, end, polish=number % 2 == 1)
            best = self._plans[0]
            if self._priced and self._priced[0].cost < best.cost + self._tolerance(best) / 2:
                idle += 1
            else:
                idle = 0
                self._price_best(pool, end)
                self.on_round()

    def search(self, pool: Workers, seconds: float) -> None:
        """Go on until the rounds so far have used a budget of so many seconds. There is always at least one plan."""
        budget_s, end = _PLANNED_SHARE * seconds, time.time() + seconds - self.spent_s
        self._trial_s = min(self._trial_s, max(budget_s / _FEWEST_ROUNDS, 0.05))
        trials_s = self._trial_s + _GRAPH_S
        feedback_s = trials_s + _PRICE_S * self.rules.removals / pool.count
        rounds = min(int(_FEEDBACK_SHARE * budget_s / feedback_s), _FEEDBACK_ROUNDS)
        exploring_s, exploring_end = budget_s - rounds * feedback_s, end - rounds * feedback_s
        while not self._plans or (
            self.spent_s + trials_s <= exploring_s and time.time() < exploring_end and not self._has_converged()
        ):
            # On a slow machine the clock is ahead of the nominal time.
            done = 1 - min(exploring_s - self.spent_s, (exploring_end - time.time()) / _PLANNED_SHARE) / exploring_s
            last = self.spent_s + 2 * trials_s > exploring_s and bool(self._plans)
            self._round(pool, "search", 1.0 if done < 0.15 else 0.25, end, polish=last)
        self.feed_back(pool, min(int((budget_s - self.spent_s + trials_s) / feedback_s), _FEEDBACK_ROUNDS), end)
        self.spent_s = max(self.spent_s, seconds)
        self.on_round()
