"""Three stiff control problems, beside CasADi's Radau collocation with IPOPT.

    python -m benchmarks.stiff [--accuracy 1e-6]

Both tools get the same equations and guess, and one thread. An answer passes if its objective is within the accuracy
of the optimum, both as reported and when SciPy's Radau propagates its control. CasADi gets scaled states, and the
fastest mesh, degree, barrier strategy and compilation that pass. vms runs on its defaults, and tuned over the same
meshes. Times are medians of warm solves, taken in turns.
"""

import argparse
import functools
import itertools
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

os.environ.update(VMS_THREADS="1", OPENBLAS_NUM_THREADS="1")

import casadi
import numpy as np
from scipy.integrate import solve_ivp

import vms
from benchmarks.peers.description import lagrange
from benchmarks.peers.tools.casadi_nlp import Functions, Nlp
from benchmarks.peers.tools.with_casadi import IPOPT

SEGMENTS = 2, 3, 4, 6, 8, 12, 16, 24, 32, 48
# The power with which knots crowd towards both ends, where the boundary layers are.
GRADINGS = 3, 2, 4, 1
ROUNDS = 15


@dataclass(frozen=True)
class Case:
    """One control. The functions take a list of states and the control."""

    name: str
    duration: float
    initial: list
    scales: list
    rates: Callable
    running_cost: Callable
    final_cost: Callable = lambda x: 0
    bounds: tuple = (-np.inf, np.inf)
    guess: float = 0.0
    # Only CasADi gets this bound on the states. Without it, its collocation equations have false roots.
    least_state: float = -np.inf


def robertson_rates(y, u):
    slow, middle, fast = 0.04 * u * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [middle - slow, slow - middle - fast, fast]


def rod_rates(x, u):
    """Conduction with a cubic loss. One end is insulated, and the other is held at the control."""
    padded = [x[0], *x, u]
    return [len(x) ** 2 * (a - 2 * b + c) - b**3 for a, b, c in zip(padded, x, padded[2:], strict=False)]


CASES = (
    Case(
        "Robertson's reactor", 40, [1, 0, 0], [1, 3e-5, 1], robertson_rates,
        lambda y, u: 1e-3 * u**2, lambda y: -y[2], (0, 5), 1.0, 0.0,
    ),
    Case(
        "Van der Pol, mu = 1000", 500, [2, 0], [1, 1e-3], lambda x, u: [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0] + u],
        lambda x, u: ((x[0] - 1.5) ** 2 + 1e-3 * u**2) / 500,
    ),
    Case(
        "Heated rod, 50 states", 0.5, [0] * 50, [1] * 50, rod_rates,
        lambda x, u: sum((value - 1) ** 2 for value in x) / 50 + 0.1 * u**2,
    ),
)  # fmt: skip


def graded_knots(count, power):
    even = np.linspace(0, 1, count + 1)
    return even**power / (even**power + (1 - even) ** power)


def propagated_cost(case, times, control):
    """`control(segment, time)` is smooth between the `times`."""
    y, u = casadi.SX.sym("y", len(case.initial) + 1), casadi.SX.sym("u")
    x = casadi.vertsplit(y[:-1])
    rates = casadi.vertcat(*case.rates(x, u), case.running_cost(x, u))
    functions = [casadi.Function("part", [y, u], [part]) for part in (rates, casadi.jacobian(rates, y))]
    slope, jacobian = (
        lambda t, y, segment, part=part: part(y, np.clip(control(segment, t), *case.bounds)).full().squeeze()
        for part in functions
    )
    state, atol = np.append(case.initial, 0.0), 1e-9 * np.append(case.scales, 1)
    for segment, span in enumerate(itertools.pairwise(times)):
        state = solve_ivp(slope, span, state, "Radau", args=(segment,), jac=jacobian, rtol=1e-8, atol=atol).y[:, -1]
    return state[-1] + case.final_cost(state[:-1])


class WithVms:
    def __init__(self, case, accuracy, knots=None, **settings):
        self.case, self.problem = case, vms.Problem(case.name)
        phase = self.problem.phase("run", 0, case.duration)
        x = phase.state("x", size=len(case.initial), initial=case.initial)
        u = phase.control("u", bounds=case.bounds, guess=case.guess)
        phase.dynamics(x=case.rates(list(x), u))
        self.problem.minimize(phase.integral(case.running_cost(list(x), u)) + case.final_cost(x.final))
        if knots is None:
            self._solve = functools.partial(vms.solve, self.problem, vms.Shooting(accuracy=accuracy))
        else:
            method = vms.Shooting(segments=knots, integrator="radau", accuracy=accuracy, **settings)
            self._solve = vms.prepare(self.problem, method).solve

    def solve(self):
        try:
            self._solution = self._solve()
        except vms.ConvergenceError:
            return np.nan
        return self._solution.objective

    def propagated_cost(self):
        times, nodes = self._solution.mesh(), (1 + np.polynomial.legendre.leggauss(6)[0]) / 2
        values = self._solution.sample("u", times[:-1, None] + np.outer(np.diff(times), nodes))
        return propagated_cost(self.case, times, polynomials(times, nodes, values))


def polynomials(times, nodes, values):
    return lambda k, t: lagrange(nodes, np.array([(t - times[k]) / (times[k + 1] - times[k])]))[0] @ values[k]


class WithCasadi:
    def __init__(self, case, accuracy, knots, points, barrier="adaptive", gcc=None):
        self.case, self.times, self.nodes = (
            case,
            case.duration * knots,
            np.array(casadi.collocation_points(points, "radau")),
        )
        size, count, nlp = len(case.initial), len(knots) - 1, Nlp("ipopt", functions_compiled_with(gcc))
        start = np.divide(case.initial, case.scales)
        first = nlp.variables(start, start, start)
        states = np.vstack([first, nlp.variables(np.tile(start, (count * points, 1)), case.least_state)])
        self.controls = nlp.variables(np.full((count, points), case.guess), *case.bounds)
        derivative, _, weights = casadi.collocation_coeff(self.nodes.tolist())

        def parts(z):
            x = casadi.reshape(z[:-points], size, points + 1)
            return x, [(casadi.vertsplit(x[:, 1 + k] * case.scales), z[k - points]) for k in range(points)]

        def defects(z, length):
            x, arguments = parts(z)
            rates = casadi.horzcat(*(casadi.vertcat(*case.rates(*point)) / case.scales for point in arguments))
            return casadi.vec(length * rates - x @ derivative)

        def cost(z, length):
            return length * casadi.horzcat(*(case.running_cost(*point) for point in parts(z)[1])) @ weights

        in_segments = states[points * np.arange(count)[:, None] + np.arange(points + 1)].reshape(count, -1)
        columns, lengths = np.hstack([in_segments, self.controls]), np.diff(self.times)[:, None]
        nlp.add((case.name, points, "defects"), defects, columns, lengths)
        nlp.add((case.name, points, "cost"), cost, columns, lengths, None)
        final = lambda z, _: casadi.SX(case.final_cost(casadi.vertsplit(z * case.scales)))  # noqa: E731
        nlp.add((case.name, "final"), final, states[-1:], bounds=None)
        options = {**IPOPT, "tol": accuracy / 10, "mu_strategy": barrier, "max_iter": 100}
        self._solver, self._arguments = nlp.solver({"ipopt": options}, 1, not gcc), nlp.arguments
        self._arguments = {name: casadi.DM(values) for name, values in self._arguments.items()}

    def solve(self):
        self._result = self._solver(**self._arguments)
        return float(self._result["f"]) if self._solver.stats()["success"] else np.nan

    def propagated_cost(self):
        values = self._result["x"].full().ravel()[self.controls]
        return propagated_cost(self.case, self.times, polynomials(self.times, self.nodes, values))


functions_compiled_with = functools.cache(Functions)


def seconds(tool):
    began = time.perf_counter()
    tool.solve()
    return time.perf_counter() - began


def fastest(build, choices, variations, passes):
    """Each choice on the fewest segments that pass, and then the variations of the best."""
    found, best_s = [], np.inf
    for settings, power in itertools.product(choices, GRADINGS):
        for count in SEGMENTS:
            tool = build(graded_knots(count, power), **settings)
            objective, taken_s = tool.solve(), min(seconds(tool) for _ in range(2))
            if np.isfinite(objective) and taken_s > 1.5 * best_s:
                break
            if passes(tool, objective):
                found.append((taken_s, count, power, settings))
                best_s = min(best_s, taken_s)
                break
    finalists = []
    for (_, count, power, settings), more in itertools.product(sorted(found, key=lambda row: row[0])[:2], variations):
        tool = build(graded_knots(count, power), **settings, **more)
        if passes(tool, tool.solve()):
            label = f"{count} segments, grading {power}, {settings | more}"
            finalists.append((statistics.median(seconds(tool) for _ in range(5)), label, tool))
    return min(finalists, key=lambda row: row[0])[1:]


def compare(case, accuracy):
    optimum = WithVms(case, accuracy / 100).solve()

    def passes(tool, objective):
        return abs(objective / optimum - 1) <= accuracy and abs(tool.propagated_cost() / optimum - 1) <= accuracy

    default = WithVms(case, accuracy)
    if not passes(default, default.solve()):
        raise SystemExit(f"{case.name}: the defaults fail the check.")
    variations = [{"barrier": barrier, "gcc": gcc} for barrier in ("adaptive", "monotone") for gcc in (None, "-O1")]
    peer = fastest(
        functools.partial(WithCasadi, case, accuracy), [{"points": k} for k in (3, 4, 5, 2)], variations, passes
    )
    choices = [{"control_degree": 3, "steps": 1}, {"control_degree": 3, "steps": 2}, {"control_degree": 5, "steps": 2}]
    tuned = fastest(functools.partial(WithVms, case, accuracy), choices, [{"tolerance": accuracy / 10}], passes)
    tools = {"CasADi": peer, "vms, defaults": ("", default), "vms, tuned": tuned}
    rounds = [[seconds(tool) for _, tool in tools.values()] for _ in range(ROUNDS)]
    medians = np.median(rounds, axis=0)
    print(f"{case.name}: optimum {optimum:.9g}")
    for (name, (label, _)), median in zip(tools.items(), medians, strict=True):
        print(f"  {name:<14}{1e3 * median:8.1f} ms   CasADi over this {medians[0] / median:5.2f}   {label}", flush=True)
    return medians[0] / medians[1:]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--accuracy", type=float, default=1e-6)
    parser.add_argument("--cases", type=int, nargs="+", default=range(len(CASES)), help="their numbers, from 0")
    arguments = parser.parse_args()
    means = np.exp(np.log([compare(CASES[k], arguments.accuracy) for k in arguments.cases]).mean(axis=0))
    print(f"Geometric means of CasADi over vms: {means[0]:.2f} on the defaults, {means[1]:.2f} tuned")


if __name__ == "__main__":
    main()
