"""IPOPT's options: those that every run has, and the user's, which are converted and named if they are refused."""

from __future__ import annotations

import contextlib
import numbers
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vms._errors import ModelError, model_error
from vms.direct.ipopt.problem import Problem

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
# Only a build with MUMPS has these.
_MUMPS_OPTIONS = {"mumps_scaling": 0, "mumps_permuting_scaling": 0}


@contextlib.contextmanager
def _standard_output_muted() -> Iterator[None]:
    """IPOPT prints its manual's entry for an option that it refuses."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _forms(value: Any) -> list[Any]:
    """IPOPT takes a string, an integer or a real, and only the one of them that the option has."""
    if isinstance(value, bool | np.bool_):
        return ["yes" if value else "no"]
    if isinstance(value, numbers.Real):
        return ([int(float(value))] if float(value).is_integer() else []) + [float(value)]
    return [str(value)]


def refusal(options: Mapping[str, Any]) -> ModelError:
    """The error for options that IPOPT does not take, one by one or together."""
    import cyipopt

    version = ".".join(map(str, cyipopt.IPOPT_VERSION))
    if "linear_solver" in options:
        advice = "Check that this build of IPOPT has that linear solver, or leave the option out."
    else:
        advice = "Check its name and range." if len(options) == 1 else "Check that they go together."
    listed = ", ".join(f"{name} = {value!r}" for name, value in options.items())
    return model_error(f"IPOPT {version} refuses the option{'s' * (len(options) != 1)} {listed}. {advice}")


def set_options(problem: Problem, options: Mapping[str, Any], user_options: Mapping[str, Any]) -> None:
    """The user's come last, and so prevail."""
    for name, value in {**_BASE_OPTIONS, **options}.items():
        if not any(problem.takes(name, form) for form in [value, *_forms(value)] if type(form) in (str, int, float)):
            raise refusal({name: value})
    if "linear_solver" in options and not user_options:
        return
    with _standard_output_muted():
        for name, value in _MUMPS_OPTIONS.items():
            problem.takes(name, value)
        for name, value in user_options.items():
            if not any(problem.takes(str(name), form) for form in _forms(value)):
                raise refusal({name: value})
