"""IPOPT's options: those that every run has, and the user's, which are converted and named if they are refused."""

from __future__ import annotations

import contextlib
import functools
import math
import numbers
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from vms._errors import ModelError, model_error
from vms.direct.solvers.ipopt.problem import Problem
from vms.direct.solvers.ipopt.self_test import quadratic
from vms.direct.transcription.nlp import Nlp

_BASE_OPTIONS = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "honor_original_bounds": "yes",
    # The NLP is scaled already, and IPOPT still refines a step whose residual is large.
    "min_refinement_steps": 0,
}
_MUMPS_OPTIONS = {"mumps_scaling": 0, "mumps_permuting_scaling": 0}
# The options that choose code which a build may lack.
_LIBRARY_CHOICES = ("linear_solver", "linear_system_scaling", "nlp_scaling_method", "dependency_detector")


@contextlib.contextmanager
def output_muted() -> Iterator[None]:
    """IPOPT prints its manual's entry for an option that it refuses."""
    with contextlib.ExitStack() as stack:
        # A program with no console, as under pythonw, has nothing to mute.
        with contextlib.suppress(OSError, ValueError):
            if sys.stdout is not None:
                sys.stdout.flush()
            stack.callback(os.close, saved := os.dup(1))
            stack.callback(os.dup2, saved, 1)
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), 1)
        yield


def _forms(value: Any) -> list[Any]:
    """IPOPT takes a string, an integer or a real, and only the one of them that the option has."""
    if isinstance(value, bool | np.bool_):
        return ["yes" if value else "no"]
    if not isinstance(value, numbers.Real):
        return [str(value)]
    try:
        real = float(value)
    except OverflowError:
        return []
    # NaN would pass IPOPT's test of the range.
    return [int(real), real] if real.is_integer() else [] if math.isnan(real) else [real]


def refusal(options: Mapping[str, Any]) -> ModelError:
    """The error for options that IPOPT does not take, one by one or together. With none, it cannot start at all."""
    import cyipopt

    ipopt = f"IPOPT {'.'.join(map(str, cyipopt.IPOPT_VERSION))}"
    if not options:
        return model_error(
            f"{ipopt} cannot start: its default linear solver is missing. "
            "Choose one that it has, with ipopt={'linear_solver': ...}, or install an IPOPT with MUMPS."
        )
    if len(options) > 1:
        advice = "Check that they go together."
    elif (name := next(iter(options))) in _LIBRARY_CHOICES:
        advice = f"Check that this build of IPOPT has that choice, or leave {name} out. HSL's are installed separately."
    else:
        advice = "Check its name and range."
    listed = ", ".join(f"{name} = {value!r:.80}" for name, value in options.items())
    return model_error(f"{ipopt} refuses the option{'s' * (len(options) > 1)} {listed}. {advice}")


@functools.cache
def mumps_options(interface: Callable[[Nlp], Problem]) -> dict[str, Any]:
    """Ours for MUMPS, or none in a build without it. IPOPT tells only by refusing one, so a spare problem asks."""
    with contextlib.closing(interface(quadratic())) as problem, output_muted():
        return _MUMPS_OPTIONS if all(problem.takes(*option) for option in _MUMPS_OPTIONS.items()) else {}


def set_options(problem: Problem, options: Mapping[str, Any], user_options: Mapping[str, Any]) -> None:
    """The user's come last, and so prevail."""
    for name, value in {**_BASE_OPTIONS, **options}.items():
        if not any(problem.takes(name, form) for form in [value, *_forms(value)] if type(form) in (str, int, float)):
            raise refusal({name: value})
    if user_options:
        with output_muted():
            for name, value in user_options.items():
                if not any(problem.takes(str(name), form) for form in _forms(value)):
                    raise refusal({name: value})
