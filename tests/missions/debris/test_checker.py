"""Files are made here by SciPy alone, with a catalogue that is fitted to each flight."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from vms import astro
from vms.missions.debris.gtoc9.catalogue import Catalogue
from vms.missions.debris.gtoc9.checker import MissionFile, debris_state, score, violations
from vms.missions.debris.gtoc9.constants import (
    GRAVITY,
)
from vms.missions.debris.taylor import propagated

MU = GRAVITY.mu_m3_s2
FIRST = [0, 23000, 7.1e6, 0.004, 1.71, 1, 2, 3]


def flown(state, days):
    def rates(t, x):
        return [*x[3:], *astro.two_body(x[:3], MU) + astro.j2(x[:3], MU, GRAVITY.radius_m, GRAVITY.j2)]

    return solve_ivp(rates, (0, days * 86400), state, "DOP853", rtol=3e-14, atol=1e-9).y[:, -1]


def mission(start=24000.0, stay=5.5, manoeuvres=1, brake_m_s=10.0, last_kg=2001.0, slip_m=0.0, ids=(0, 1)):
    """A file's rows, and the catalogue's."""
    first = [ids[0], *FIRST[1:]]
    day, source = start + stay, Catalogue(np.array([first], dtype=float))
    rows, state = [[start, *source.state(ids[0], start), 0, 0, 0, 0, ids[0]]], source.state(ids[0], day)
    for k, debris in enumerate([ids[0], *[-1] * manoeuvres, ids[1]]):
        impulse = state[3:] / np.linalg.norm(state[3:]) * (brake_m_s if k % 2 else -brake_m_s)
        rows.append([day, *state, 0, *impulse, debris])
        state = state + np.append([0, 0, 0], impulse)
        if k <= manoeuvres:
            day, state = day + 1e-3, flown(state, 1e-3) + slip_m * (k == 0) * np.eye(6)[0]
    *elements, anomaly = astro.cartesian_to_classical(state[:3], state[3:], MU)
    debris = np.array([first, [ids[1], day, *elements, astro.mean_anomaly(anomaly, elements[1])]])
    rows = np.array([*rows, [day + 5.5, *Catalogue(debris).state(ids[1], day + 5.5), last_kg, 0, 0, 0, ids[1]]])
    for k in range(len(rows) - 2, -1, -1):
        rows[k, 7] = (rows[k + 1, 7] + 30 * (k in (0, len(rows) - 2))) * np.exp(
            np.linalg.norm(rows[k, 8:11]) / (340 * 9.80665)
        )
    return rows, debris


def files_and_catalogue(*made):
    files = [MissionFile(f"file {k}", range(1, len(rows) + 1), rows) for k, (rows, _) in enumerate(made)]
    return files, Catalogue(np.vstack([debris for _, debris in made]))


def edited(row, column, change):
    rows, debris = mission()
    rows[row, column] += change
    return rows, debris


def test_taylor_series_agree_with_scipy():
    state = Catalogue(np.array([FIRST], dtype=float)).state(0, 24000)
    assert propagated(state, 86400.0, GRAVITY) == pytest.approx(flown(state, 1), abs=2e-3)


@pytest.mark.parametrize("e", [0, 0.004, 0.09])
def test_the_checkers_own_debris_states_agree_with_the_optimisers(e):
    orbit = np.array([0, 23000, 7.1e6, e, 1.71, 1, 2, 3])
    assert debris_state(orbit, 26400.3) == pytest.approx(Catalogue(orbit[None]).state(0, 26400.3), abs=2e-3)


def test_the_checker_does_not_believe_the_optimisers_debris_states(monkeypatch):
    files, catalogue = files_and_catalogue(mission())
    monkeypatch.setattr(Catalogue, "state", lambda *_: np.zeros(6))
    assert violations(files, catalogue) == []


def test_valid_missions_pass_and_are_scored():
    files, catalogue = files_and_catalogue(mission(), mission(24100, ids=(2, 3)))
    assert violations(files, catalogue) == []
    mass = (2031 * np.exp(30 / (340 * 9.80665))) + 30
    assert score(files[:1], catalogue)["cost_meur"] == pytest.approx(55 + 2e-6 * (mass - 2000) ** 2 + 2 * 55.0018)


@pytest.mark.parametrize(
    ("rule", "line", "margin", "made"),
    [
        (1, 1, -2, lambda: [mission(start=23465.0)]),
        (2, 5, -0.5, lambda: [edited(-1, 8, 0.5)]),
        (3, 5, -50, lambda: [edited(-1, 1, 150)]),
        (3, 1, -0.5, lambda: [edited(0, 5, 1.5)]),
        (4, 3, -20, lambda: [mission(slip_m=120)]),
        (5, 5, -9e-8, lambda: [edited(-1, 7, 1e-7)]),
        (6, 5, -1, lambda: [mission(last_kg=1999.0)]),
        (6, 1, None, lambda: [mission(last_kg=7000.0)]),
        (7, 2, -0.1, lambda: [mission(stay=4.9)]),
        (7, 4, -0.002, lambda: [mission(stay=30.0)]),
        (8, 2, None, lambda: [mission(brake_m_s=200, manoeuvres=0)]),
        (9, 9, -1, lambda: [mission(manoeuvres=6)]),
        (10, 1, -1.002, lambda: [mission(), mission(24040, ids=(2, 3))]),
        (10, 1, None, lambda: [mission(), mission(24100, ids=(0, 3))]),
    ],
)
def test_a_file_that_breaks_one_rule_is_rejected_for_that_rule_alone(rule, line, margin, made):
    found = violations(*files_and_catalogue(*made()))
    assert {violation.rule for violation in found} == {rule}
    assert found[0].line == line
    assert margin is None or found[0].margin == pytest.approx(margin, rel=1e-2)


def test_a_broken_layout_is_named_and_crashes_nothing():
    rows, debris = mission()
    unknown, backwards = rows.copy(), rows[::-1]
    unknown[-2:, 11] = 77
    for broken, text in (
        (rows[:-1], "two adjacent"),
        (rows[2:], "start and end"),
        (unknown, "77 is not"),
        (backwards, "later"),
        (0 * rows, "23467"),
    ):
        assert any(text in str(own) for own in violations(*files_and_catalogue((broken, debris))))
