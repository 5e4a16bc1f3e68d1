import copy
import pickle

import pytest

import vms
from tests.support import cart


@pytest.mark.parametrize("name", ["end", "start", "time", "name", "dynamics", "path", "bounds", "duration"])
def test_an_assignment_to_a_phase_is_refused(name):
    with pytest.raises(vms.ModelError, match=rf"(?s)phase\.{name} would not change the problem.*setattr"):
        setattr(cart()[1], name, 2)


@pytest.mark.parametrize("name", ["objective", "minimize", "constraints", "guess"])
def test_an_assignment_to_a_problem_is_refused(name):
    with pytest.raises(vms.ModelError, match=rf"problem\.{name} would not change"):
        setattr(cart()[0], name, 2)


@pytest.mark.parametrize("size", [None, 3])
@pytest.mark.parametrize("name", ["initial", "final", "bounds", "guess", "value"])
def test_an_assignment_to_a_symbol_is_refused(name, size):
    with pytest.raises(vms.ModelError, match=rf"\.{name} would not change the problem\. Give it where"):
        setattr(cart()[1].state("y", size), name, 2)


def test_an_assignment_to_an_item_of_an_end_value_is_refused_unless_it_is_a_copy():
    r = cart()[1].state("r", size=2)
    with pytest.raises(vms.ModelError, match="would not change the problem"):
        r.final[0] = 1
    miss = r.final
    miss[0] = miss[0] - 1
    assert repr(miss[0]) == "move.r[0].final - 1"


def test_a_problem_can_be_renamed_and_carry_the_users_things():
    problem, phase, x, _, _ = cart()
    problem.name, problem.x, phase.note = "other", x, "text"
    assert "'other'" in repr(vms.solve(problem)) and copy.copy(problem).x is x


@pytest.mark.parametrize("names", [("x", "x[0]"), ("x[1]", "x"), ("x", "x.final"), ("x[0].initial", "x")])
@pytest.mark.parametrize("second_kind", ["state", "control", "variable"])
def test_names_cannot_clash(names, second_kind):
    problem = vms.Problem()
    phase = problem.phase("run", 0, 1)
    first, second = ({"name": name, "size": 3 if name == "x" else None} for name in names)
    phase.state(**first)
    if (second_kind, names[0]) == ("variable", "x[0].initial"):
        # A variable has no initial value to be taken for.
        assert problem.variable(**second).shape == (3,)
        return
    with pytest.raises(vms.ModelError, match="is already used"):
        getattr(problem if second_kind == "variable" else phase, second_kind)(**second)


@pytest.mark.parametrize("copy_of", [copy.copy, copy.deepcopy])
def test_copies_are_independent(copy_of):
    problem, phase, x, v, u = cart()
    assert vms.solve(problem).objective == pytest.approx(12)
    other = copy_of(problem)
    other.constrain(x.at(0.5) == 0.6)
    pause = other.phase("pause", 1, 2)
    pause.state("x")
    pause.dynamics(x=0)
    other.link(phase, pause)
    assert vms.solve(problem).objective == pytest.approx(12)
    phase.path(v <= 1.2)
    late = problem.variable("late")
    assert vms.solve(problem).objective > 14
    assert vms.solve(other).objective == pytest.approx(12 + 192 * 0.1**2)
    with pytest.raises(vms.ModelError, match="another copy of this problem"):
        other.constrain(late == u.final)


@pytest.mark.parametrize("copy_of", [copy.deepcopy, lambda parts: pickle.loads(pickle.dumps(parts))])
def test_handles_that_are_copied_with_a_problem_belong_to_the_copy(copy_of):
    problem, phase, _, v, _ = cart()
    v_copy, phase_copy, other = copy_of((v, phase, problem))
    phase_copy.path(v_copy <= 1.2)
    assert vms.solve(other).objective > 14 and vms.solve(problem).objective == pytest.approx(12)
