"""Every public name has a full docstring, and its example runs."""

import doctest
import functools
import inspect
import re

import numpy as np
import pytest

import vms
from vms import astro, missions
from vms._solve import Prepared
from vms.astro.charts import Chart
from vms.astro.shaping import Shape
from vms.direct.examine import DerivativeCheck
from vms.integrate.propagator import Propagated
from vms.missions.relative_motion.approach import Approach
from vms.solution.report import Verification

# Users never call these, but get them from a function. Those in the second list are not in any `__all__`.
RETURNED = [vms.Solution, vms.Phase, vms.Free, astro.Ephemeris, astro.Track, missions.Transfer, missions.Mission]
UNNAMED = [Prepared, Verification, DerivativeCheck, Shape, Chart, Propagated, Approach]
# Public to the integrators, and no part of the interface.
INTERNAL = {"Tableau.forward", "Tableau.backward", "Tableau.order", "Indirect.check_for_problems"}


def public_objects():
    """Each function and class by name, then each method and property with its class."""
    found = {
        f"{package.__name__}.{name}": (getattr(package, name), None)
        for package in (vms, astro, missions)
        for name in package.__all__
        if callable(getattr(package, name))
    }
    for owner in [value for value, _ in found.values() if inspect.isclass(value)] + UNNAMED:
        for name, member in vars(owner).items():
            is_member = inspect.isfunction(member) or isinstance(member, property | functools.cached_property)
            if is_member and not name.startswith("_") and f"{owner.__name__}.{name}" not in INTERNAL:
                found[f"{owner.__name__}.{name}"] = member, owner
    found["expression.at"] = type(vms.Problem().variable("x")).at, None
    return found


PUBLIC = public_objects()


def section(text, title):
    found = re.search(rf"^{title}s?:\n((?:(?: {{4}}.*)?(?:\n|$))+)", text, re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_full(name):
    value, _ = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__ or "")
    assert text.partition("\n\n")[0].endswith("."), "it needs a summary"
    if not callable(value):
        return
    assert ">>>" in section(text, "Example")
    if value in RETURNED or (inspect.isclass(value) and issubclass(value, BaseException)):
        return
    signature = inspect.signature(value)
    described = re.findall(r"\w+", " ".join(re.findall(r"^ {4}([*\w, ]+):", section(text, "Arg"), re.MULTILINE)))
    assert sorted(described) == sorted(set(signature.parameters) - {"self"})
    if inspect.isfunction(value):
        assert bool(section(text, "Return")) == (signature.return_annotation != "None")
        assert section(text, "Raise") or not re.search(r"^ +raise ", inspect.getsource(value), re.MULTILINE)


def has_example(value):
    return ">>>" in (value.__doc__ or "")


def run_example(value, names):
    example = doctest.DocTestParser().get_doctest(value.__doc__, names, value.__qualname__, None, 0)
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)
    return example.globs


@pytest.mark.parametrize("name", [name for name, (value, owner) in PUBLIC.items() if not owner])
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_with_members(PUBLIC[name][0])


@pytest.mark.parametrize("owner", UNNAMED)
def test_the_examples_of_returned_objects_give_what_they_show(owner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_with_members(owner)


def run_with_members(value):
    """The examples of a class's methods go on from that of the class."""
    names = {"np": np, "vms": vms, "astro": astro, "missions": missions}
    if has_example(value):
        names = run_example(value, names)
    for member, owner in PUBLIC.values():
        if owner is value and callable(member) and has_example(member):
            run_example(member, names)
