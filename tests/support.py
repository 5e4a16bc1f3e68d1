"""Small models and helpers that several test files share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import vms

ROOT = Path(__file__).parents[1]


def cart(distance=1.0, **state_settings):
    """Rest to rest in unit time with the least ∫u²: u = d (6 − 12 t), and the cost is 12 d²."""
    problem = vms.Problem("cart")
    phase = problem.phase("move", start=0, end=1)
    x = phase.state("x", initial=0, final=problem.parameter("distance", distance), **state_settings)
    v = phase.state("v", initial=0, final=0)
    u = phase.control("u")
    phase.dynamics(x=v, v=u)
    problem.minimize(phase.integral(u**2))
    return problem, phase, x, v, u


def random_expression(random, leaves, depth=3):
    """A smooth function of `leaves`, finite everywhere."""
    if depth == 0:
        return leaves[random.integers(len(leaves))] * random.uniform(0.3, 1.2)
    a, b = (random_expression(random, leaves, depth - 1) for _ in range(2))
    forms = (
        lambda: a + b,
        lambda: a * b,
        lambda: np.sin(a) - b,
        lambda: a / (2 + b * b),
        lambda: np.sqrt(1 + a * a) * np.cos(b),
        lambda: np.exp(-a * a) + np.tanh(b),
    )
    return forms[random.integers(len(forms))]()


def differences(function, x, step=1e-6):
    """Central differences, with the variable along the last axis."""
    return np.stack([(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))], axis=-1)


def run_python(*arguments, cwd=ROOT, **environment):
    """A new process that finds the checkout's packages."""
    variables = {**os.environ, "PYTHONPATH": str(ROOT), **{name: str(value) for name, value in environment.items()}}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True, timeout=600)
