"""The planner on catalogues so small that every plan can be listed."""

import itertools
import math

import numpy as np
import pytest

from vms._workers import workers
from vms.missions.debris import shortlist
from vms.missions.debris.annealing import Annealing
from vms.missions.debris.beam import Route
from vms.missions.debris.estimate import corrected, estimates, estimator_of
from vms.missions.debris.graph import graph_of
from vms.missions.debris.gtoc9.catalogue import Catalogue
from vms.missions.debris.gtoc9.constants import GRAVITY, RULES
from vms.missions.debris.mean_elements import mean_elements, secular_rates
from vms.missions.debris.planner import Planner
from vms.missions.debris.pricing import greedy_routes, route_estimates
from vms.missions.debris.schedule import Leg
from vms.missions.debris.taylor import propagated
from vms.missions.debris.transfers import TransferSolver
from vms.missions.debris.trials import Trial

UNITS = np.repeat([GRAVITY.radius_m, GRAVITY.speed_m_s], 3)
TOGETHER = {"days_between_missions": -math.inf, "last_day": RULES.first_day + 200}


def catalogue_of(count, nodes=0.1, seed=0):
    random = np.random.default_rng(seed)
    shapes = random.uniform([7.05e6, 0, 1.71, 0, 0, 0], [7.2e6, 0.01, 1.73, nodes, 6, 6], (count, 6))
    return Catalogue(np.column_stack([np.arange(count), np.full(count, RULES.first_day), shapes]))


def cost_of(estimator, rules, routes):
    return sum(rules.cost(rules.launch_mass_kg(route_estimates(estimator, rules, route))) for route in routes)


def test_mean_elements_hold_still_and_drift_as_an_integration_does():
    seconds = np.linspace(0, 20 * 86400, 300)
    mean = mean_elements(propagated(catalogue_of(1).state(0, 24000), seconds, GRAVITY) / UNITS, GRAVITY.j2)
    e = np.hypot(mean[:, 1], mean[:, 2])
    assert np.ptp(mean[:, 0]) * GRAVITY.radius_m < 30 and np.ptp(e) < 5e-5 and np.ptp(mean[:, 3]) < 2e-5
    rate = np.polyfit(seconds / GRAVITY.time_s, np.unwrap(mean[:, 4]), 1)[0]
    assert rate == pytest.approx(secular_rates(mean[:, 0].mean(), mean[:, 3].mean(), GRAVITY.j2, e[0])[0], rel=1e-4)


def test_the_estimate_of_a_change_of_height_is_hohmanns_and_heeds_solved_transfers():
    polar = Catalogue(np.array([[k, 24000, a, 0, np.pi / 2, 1, 0, 0] for k, a in enumerate([7.0e6, 7.4e6])]))
    estimator, (low, high) = estimator_of(polar, RULES), np.sqrt(GRAVITY.mu_m3_s2 / polar.rows[:, 2])
    hohmann = low * (np.sqrt(7.4 / 7.2) - 1) + high * (1 - np.sqrt(7.0 / 7.2))
    plain = estimates(estimator, 0, 1, 10, 35)
    assert plain == pytest.approx(hohmann, rel=0.02)
    estimator = corrected(estimator, [(0, 1, 10, 35, 300.0)])
    at, near, far = estimates(estimator, 0, 1, [10, 12, 900], [35, 37, 925])
    assert at == pytest.approx(300) and plain + 10 < near < at and far == pytest.approx(plain, abs=0.1)
    assert estimates(estimator, 1, 0, 10, 35) == pytest.approx(plain, abs=0.1)


@pytest.mark.parametrize(("a_m", "node_gap"), [(7.1e6, -0.12), (7.1e6, 0.12), (6.7e6, 0.12)])
def test_the_estimate_holds_for_high_and_low_drift_orbits_and_at_the_periapsis_limit(a_m, node_gap):
    pair = Catalogue(np.array([[k, RULES.first_day, a_m, 0, 0.9, 1 - k * node_gap, 0, 0] for k in range(2)]))
    price = TransferSolver(pair, RULES).price_m_s(Leg(0, 1, RULES.first_day, RULES.first_day + 12))
    assert estimates(estimator_of(pair, RULES), 0, 1, 0, 12) == pytest.approx(price, rel=0.15)


def test_the_beam_finds_the_best_route_on_its_grid():
    rules = RULES._replace(removals=3, missions=1, last_day=RULES.first_day + 305)
    estimator = estimator_of(catalogue_of(6), rules)
    graph = graph_of(estimator, rules)
    (route,) = greedy_routes(graph, rules, [(0, len(graph.targets) - 1)], [3])
    days = np.cumsum(list(itertools.product(range(0, 301, 5), range(10, 31, 5), range(10, 31, 5))), axis=1)
    days, orders = days[days[:, 2] <= 300], np.array(list(itertools.permutations(range(6), 3)))[:, None]
    transfers = estimates(estimator, orders[..., :2], orders[..., 1:], days[:, :2] + 5, days[:, 1:])
    assert route_estimates(estimator, rules, route).sum() == pytest.approx(transfers.sum(axis=2).min(), rel=0.01)


@pytest.mark.parametrize("changes", [{"removals": 12}, {"removals": 7, "missions": 3, **TOGETHER}])
def test_annealing_completes_a_plan_keeps_the_rules_and_true_accounts_and_repeats(changes):
    rules = RULES._replace(**{"cost_per_miss": 1e4, "last_day": RULES.first_day + 330, **changes})
    estimator = estimator_of(catalogue_of(12), rules)
    start = [Route(np.array([k]), np.array([80.0 * k])) for k in range(3)]
    chains = [Annealing(estimator, rules, graph_of(estimator, rules), start, 1) for _ in range(2)]
    for chain in chains:
        chain.run(1.0, 50_000)
    routes = chains[0].routes
    visited = np.concatenate([route.objects for route in routes])
    assert len(set(visited)) == len(visited) == rules.removals
    assert chains[0].cost == chains[1].cost == pytest.approx(cost_of(estimator, rules, routes))
    assert all(rules.allows(rules.first_day + route.days) for route in routes)
    if rules.is_sequential:
        assert all(later.days[0] - earlier.days[-1] > 35 - 1e-6 for earlier, later in itertools.pairwise(routes))
    else:
        assert len(routes) == 3


def test_missions_share_out_planted_clusters():
    catalogue = catalogue_of(12, nodes=0.01)
    catalogue.rows[:, 2:5] = catalogue.rows[0, 2:5]
    catalogue.rows[:, 5] += 2 * (np.arange(12) % 3)
    catalogue, rules = Catalogue(catalogue.rows), RULES._replace(removals=12, last_day=RULES.first_day + 400)
    plan = Trial(estimator_of(catalogue, rules), rules, [0], 0.2, math.inf).fresh(3)
    assert sorted(sorted(route.objects) for route in plan.routes) == [list(range(k, 12, 3)) for k in range(3)]
    assert any(route.days % 1 @ route.days for route in plan.routes), "dates are not held to whole days"


def test_the_search_leaves_a_transfer_that_could_not_be_solved():
    planner = Planner(catalogue_of(6), RULES._replace(removals=3, missions=1, **TOGETHER), 0, print, "MEUR")
    with workers(1, 1) as pool:
        planner.search(pool, 0.3)
        failed = planner.best[0].legs[0]
        planner.record({failed: math.inf})
        planner.feed_back(pool, 3)
    assert failed not in planner.best[0].legs
    assert len(planner.solved) > 1 and max(planner.best[0].estimates_m_s) < 500


def test_the_shortlist_keeps_a_cluster_among_scattered_objects(monkeypatch):
    monkeypatch.setattr(shortlist, "_SIZE", 30)
    rows = catalogue_of(600, nodes=2 * np.pi).rows
    rows[100::100, 2:7] = rows[0, 2:7]
    kept = shortlist.shortlisted(Catalogue(rows), RULES._replace(removals=5, missions=1)).ids
    assert len(kept) == 30 and set(range(0, 600, 100)) <= set(kept)
