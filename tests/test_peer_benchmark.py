"""The side-by-side benchmark's checker and report. Neither peer is needed."""

import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.peers import report, table
from benchmarks.peers.algebra import NUMPY
from benchmarks.peers.cases import NAMES, gtoc9, module_of
from benchmarks.peers.checking import check
from benchmarks.peers.measuring import Row
from benchmarks.peers.running import Run
from benchmarks.peers.tools import NOT_WRITTEN, TOOLS, with_vms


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
    assert "cannot be flown" in failure("goddard", [dataclasses.replace(arc, controls=np.nan * arc.controls)])


def test_the_checker_rejects_a_coarse_mesh_that_can_be_flown():
    verdict = check("van-der-pol", {}, "plain", answer("van-der-pol", segments=5, control_degree=1, steps=8))
    assert verdict.objective == pytest.approx(1.689967, abs=1e-5)
    assert verdict.failure.startswith("relative cost")


def test_the_coasts_in_elements_follow_the_cartesian_equations():
    start, accuracy = [1.12, 0.004, -0.003, 0.9, 0.7, 0], {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12}
    end = solve_ivp(lambda s, x: gtoc9.rates(NUMPY, s, x, None, ()), (1, 8), start, **accuracy).y[:, -1]
    flown = solve_ivp(gtoc9.cartesian_rates, (0, end[5]), NUMPY.cartesian([*start[:5], 1]), **accuracy).y[:, -1]
    assert np.allclose(flown, NUMPY.cartesian([*end[:5], 8]), rtol=0, atol=1e-9)


def test_a_failure_gives_no_ratio(capsys):
    def row(seconds, failure=""):
        runs = [Run(failure, seconds, since_start_s=seconds)]
        return Row(failure, runs, runs)

    rows = {"vms": row(2), "casadi-compiled": row(1, "failed the check"), "asset-collocation": row(6)}
    report.print_summary({"goddard": rows})
    printed = capsys.readouterr().out
    assert "worst 3.00 (goddard)" in printed
    assert "casadi-compiled over vms" not in printed


def test_every_tool_has_settings_for_every_case():
    wanted = {(case, tool) for case in NAMES for tool in TOOLS} - NOT_WRITTEN
    assert {(case, tool) for case in NAMES for tool in table.settings_for(case)} == wanted
