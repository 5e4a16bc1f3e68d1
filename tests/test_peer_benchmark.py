"""The side-by-side benchmark's checker and report. Neither peer is needed."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.peers import report, table
from benchmarks.peers.algebra import NUMPY
from benchmarks.peers.cases import FINE, NAMES, gtoc9, module_of, names_at
from benchmarks.peers.checking import check
from benchmarks.peers.description import Arc
from benchmarks.peers.measuring import Row
from benchmarks.peers.running import Run
from benchmarks.peers.tools import PEERS, TOOLS, with_vms
from benchmarks.peers.tools.refinement import split_at_switches


def answer(case, **settings):
    solver = with_vms.Solver(module_of(case).build({}, "plain"), settings)
    solver.solve()
    return solver.answer()


def failure(case, arcs):
    return check(case, {}, "plain", arcs).failure


def test_the_checker_accepts_an_optimum_and_rejects_it_spoiled():
    (arc,) = answer("goddard", segments=24, control_degree=1)
    assert failure("goddard", [arc]) == ""
    assert "final mass" in failure("goddard", [dataclasses.replace(arc, controls=0.999 * arc.controls)])
    assert "control beyond" in failure("goddard", [dataclasses.replace(arc, controls=1.01 * arc.controls)])
    assert "cannot be propagated" in failure("goddard", [dataclasses.replace(arc, controls=np.nan * arc.controls)])


def test_the_checker_rejects_a_coarse_mesh_that_is_feasible():
    verdict = check("van-der-pol", {}, "plain", answer("van-der-pol", segments=5, control_degree=1, steps=8))
    assert verdict.objective == pytest.approx(1.689967, abs=1e-5)
    assert verdict.failure.startswith("relative objective")
    assert verdict.feasible


def test_the_second_level_rejects_what_the_first_accepts():
    coarse, fine = answer("van-der-pol", segments=20, control_degree=1), answer("van-der-pol", accuracy=FINE)
    assert failure("van-der-pol", coarse) == ""
    assert check("van-der-pol", {}, "plain", coarse, FINE).failure.startswith("relative objective")
    assert check("van-der-pol", {}, "plain", fine, FINE).failure == ""


def test_only_the_segments_beside_a_switch_are_split():
    (phase,), knots = module_of("goddard").build({}, "plain").phases, np.arange(5.0)
    arc = Arc(knots, np.array([0.5]), np.reshape([1.0, 1, 0, 0], (4, 1, 1)), None, None)
    assert split_at_switches(phase, arc, knots, 2).tolist() == [0, 1, 1.5, 2, 2.5, 3, 4]


def test_the_coasts_in_elements_follow_the_cartesian_equations():
    start, accuracy = [1.12, 0.004, -0.003, 0.9, 0.7, 0], {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12}
    end = solve_ivp(lambda s, x: gtoc9.rates(NUMPY, s, x, None, ()), (1, 8), start, **accuracy).y[:, -1]
    cartesian = solve_ivp(gtoc9.cartesian_rates, (0, end[5]), NUMPY.cartesian([*start[:5], 1]), **accuracy).y[:, -1]
    assert np.allclose(cartesian, NUMPY.cartesian([*end[:5], 8]), rtol=0, atol=1e-9)


def row(seconds, failure="", **more):
    runs = [Run(failure, seconds, since_start_s=seconds, **more)]
    return Row(failure, runs, runs)


def test_each_mean_takes_the_best_of_its_own_passing_peers(capsys):
    rows = {"vms": row(2), "vms-accuracy": row(4), "casadi-compiled": row(1, "failed the check")}
    report.print_summary({"goddard": rows | {"casadi-shooting": row(20), "asset-collocation": row(6)}})
    printed = capsys.readouterr().out
    assert "warm, best peer over vms: geometric mean 3.00" in printed
    assert "warm, best peer with IPOPT over vms-accuracy: geometric mean 5.00" in printed
    assert "cold, best peer over vms-accuracy: geometric mean 1.50" in printed
    assert "casadi-compiled over" not in printed


def test_the_summary_gives_the_least_feasible_error_where_no_peer_passes(capsys):
    rows = {
        "vms-defaults": row(1),
        "casadi-fatrop": row(1, "failed the check", error=3e-6, feasible=True),
        "asset-shooting": row(1, "failed the check", error=1e-9),
    }
    report.print_summary({"dionysus": rows})
    printed = capsys.readouterr().out
    assert "no peer reached the accuracy within the time limit; the least error is 3.0e-06, by casadi-fatrop" in printed
    assert "geometric mean" not in printed


def test_every_tool_has_settings_for_every_case():
    for case in NAMES:
        assert set(table.settings_for(case)) == set(TOOLS)
    for case in names_at(FINE):
        assert set(table.settings_for(case, FINE)) >= {*PEERS, "vms-defaults"}
