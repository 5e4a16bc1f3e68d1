import numpy as np
import pytest

import problems
import vms
from problems import bang_bang, goddard, goddard_speed_limit, van_der_pol


@pytest.mark.parametrize("name", problems.GRECO + problems.CLASSIC)
def test_the_defaults_reach_the_known_optimum(solved, name):
    solution = solved(name)
    assert solution.objective == pytest.approx(problems.case(name).OPTIMUM, rel=1e-5, abs=1e-10)
    assert solution.verify().passed


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("segments", [2, 5, 10, 20])
def test_van_der_pol_on_fixed_meshes(segments, continuous):
    method = vms.Shooting(segments=segments, control_degree=1, continuous_control=continuous)
    expected = (van_der_pol.CONTINUOUS if continuous else van_der_pol.DISCONTINUOUS)[segments]
    assert vms.solve(van_der_pol.build(), method).objective == pytest.approx(expected, abs=1e-6)


def test_closed_form_histories(solved):
    t = np.linspace(0, 1, 23)
    assert solved("one_dimensional").sample("u", t) == pytest.approx(t + 0.5, abs=1e-7)
    assert solved("free_final_state").sample("x", t) == pytest.approx(np.exp(t), abs=1e-7)


def test_five_segments_refine_to_the_exact_switch():
    solution = vms.solve(bang_bang.build(), vms.Shooting(segments=5, refine=True))
    assert solution.objective == pytest.approx(6, abs=1e-7)
    assert solution.sample("u", [4 - 1e-6, 4 + 1e-6]) == pytest.approx([-1, 1])


def test_control_bounds_hold_on_the_whole_segment():
    solution = vms.solve(bang_bang.build(), vms.Shooting(segments=5, control_degree=1))
    assert solution.objective == pytest.approx(6.081, abs=5e-4)
    assert abs(solution.sample("u", np.linspace(0, solution.objective, 1001))).max() <= 1 + 1e-12


@pytest.mark.parametrize("name", ["bryson_denham", "goddard_speed_limit"])
def test_costates_under_path_constraints(solved, name):
    for state, expected in problems.case(name).INITIAL_COSTATES.items():
        assert solved(name).costate(state, 0) == pytest.approx(expected, rel=0.01)


def test_a_finer_accuracy_settles_goddards_final_time_on_which_the_height_hardly_depends():
    solution = vms.solve(goddard_speed_limit.build(), vms.Shooting(accuracy=1e-8))
    assert solution.value("end") == pytest.approx(goddard_speed_limit.FINAL_TIME, rel=1e-4)


def test_metres_and_kilometres_give_one_answer_in_as_many_iterations():
    metres, kilometres = (vms.solve(goddard.build(foot)) for foot in (0.3048, 0.3048e-3))
    assert metres.objective == pytest.approx(1000 * kilometres.objective, rel=1e-6)
    assert metres.iterations == pytest.approx(kilometres.iterations, rel=0.25)


@pytest.mark.parametrize("name", ["orbit_raising", "goddard"])
def test_one_four_and_eight_lanes_give_one_answer(name, monkeypatch):
    found = []
    for lanes in "148":
        monkeypatch.setenv("VMS_LANES", lanes)
        found.append(vms.solve(problems.case(name).build()))
    assert [own.objective for own in found] == pytest.approx([found[0].objective] * 3, rel=1e-11)
    assert len({len(own.mesh()) for own in found}) == 1


def test_a_large_mesh_starts_from_a_coarse_one_and_keeps_its_optimum():
    stages, problem = set(), problems.case("orbit_raising").build()
    solution = vms.solve(problem, vms.Shooting(segments=200), progress=lambda step: stages.add(step.stage))
    assert stages == {"mesh 1, 40 segments", "mesh 1, 200 segments"} and len(solution.mesh()) == 201
    assert solution.objective == pytest.approx(problems.case("orbit_raising").OPTIMUM, rel=1e-6)
