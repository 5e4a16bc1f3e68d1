"""A first shot from a trajectory: its segments, scales and multipliers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from vms.indirect.conditions.arc_detection import scale_of
from vms.indirect.conditions.control_laws import Law, law_of
from vms.indirect.conditions.hamiltonian import Terms, terms_of
from vms.indirect.conditions.multipoint import Boundary, MultipointShooter, MultipointShot
from vms.indirect.conditions.structure import Structure
from vms.model.records import Model
from vms.solution.trajectory import Trajectory
from vms.symbolic import Symbol
from vms.symbolic.derive import gradient
from vms.symbolic.evaluate import evaluate

SEGMENTS = 24
# A control that moves by less than this, over its scale, is taken to be continuous at a junction.
_CONTINUOUS = 0.08
# The least size of a costate, over what the scales of the objective and of its state suggest.
_SMALL_COSTATE = 1e-2


def sampled(trajectory: Trajectory, terms: Terms, fractions: np.ndarray) -> dict[Symbol, Any]:
    """Every symbol of a phase's laws. What a trajectory does not hold is rough, but enters the equations linearly."""
    phase = terms.phase
    values: dict[Symbol, Any] = {**trajectory.point, **trajectory.at(phase, fractions)}
    values.update(zip(terms.costates, trajectory.arcs[phase.name].costates(fractions).T, strict=True))
    values.update({integral: fractions * trajectory.point[integral] for integral in phase.integrals})
    values.update(dict.fromkeys(terms.sums, 0 * fractions))
    return values


def solve_implicit(law: Law, values: dict[Symbol, Any], scales: Mapping[Any, float], count: int) -> None:
    """Solve for the implicit unknowns. Where H is then greatest, as an idle direction may have it, start anew."""
    sizes = np.array([scales.get(unknown, 0.0) for unknown in law.implicit])
    slopes = [slope for equation in law.equations for slope in gradient(equation, law.implicit)]

    def solved(w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for turn in range(12):
            values.update(zip(law.implicit, w.T, strict=True))
            results = np.nan_to_num(evaluate(law.equations + slopes, values.__getitem__, (count,)))
            levels, matrix = results[:, : len(sizes), None], results[:, len(sizes) :].reshape(count, len(sizes), -1)
            step = (np.linalg.pinv(matrix * ((sizes == 0) if turn == 0 else 1), 1e-14) @ levels)[..., 0]
            w = w - step / np.maximum(2 * abs(step[:, sizes > 0] / sizes[sizes > 0]).max(axis=1, initial=0), 1)[:, None]
        return w, (np.linalg.eigvals(matrix).real.min(axis=1) < 0) & (sizes > 0).all()

    best, wrong = solved(
        np.column_stack([np.broadcast_to(values.get(unknown, 0.0), count) for unknown in law.implicit])
    )
    for shift in (np.pi, sizes, -sizes) if wrong.any() else ():
        other, also = solved(best + shift)
        best, wrong = np.where((wrong & ~also)[:, None], other, best), wrong & also
    values.update(zip(law.implicit, best.T, strict=True))


def smooth_junctions(model: Model, structure: Structure, trajectory: Trajectory) -> list[frozenset[int]]:
    """Where one limit takes over from another, the control either jumps, or has just come to meet the new one.

    Returns guesses at the arcs that begin in the second way, the likeliest first.
    """
    seen, exits, count = set(), set(), 0
    for phase, arcs in zip(model.phases, structure.arcs, strict=True):
        terms, scales = terms_of(phase), np.array([trajectory.scales[u] for u in phase.u])
        for k, (before, arc) in enumerate(itertools.pairwise(arcs), start=count + 1):
            left, entered = ([terms.limits[j] for j in a.mode - b.mode] for a, b in ((before, arc), (arc, before)))
            # With other controls on the limit, a jump of the costates would make those jump too.
            alone = all(len(limit.controls) == 1 for limit in left + entered if limit.order)
            if left and entered and alone and any(limit.bound is None for limit in left + entered):
                sides = []
                for mode, place in ((before.mode, arc.start - 1e-9), (arc.mode, arc.start)):
                    law, values = law_of(terms, mode), sampled(trajectory, terms, np.array([place]))
                    if law.implicit:
                        solve_implicit(law, values, trajectory.scales, 1)
                    sides.append(evaluate(law.controls, values.__getitem__, (1,))[0])
                seen.update([k] * bool((abs(sides[1] - sides[0]) < _CONTINUOUS * scales).all()))
                exits.update([k] * (left[0].bound is None))
        count += len(arcs)
    return list(dict.fromkeys(map(frozenset, (seen, exits, ()))))


def sizes_of(trajectory: Trajectory, terms: Terms) -> dict[Symbol, float]:
    phase, scales = terms.phase, trajectory.scales
    largest = abs(trajectory.arcs[phase.name].costates.values).max(axis=(0, 1))
    sizes = {symbol: scales[symbol] for symbol in terms.states + phase.u}
    sizes[phase.time] = abs(np.subtract(*trajectory.span(phase)))
    for state, costate, size in zip(terms.states, terms.costates, largest, strict=True):
        sizes[costate] = max(size, _SMALL_COSTATE * scales["objective"] / scales[state])
    return sizes | {
        total: scales["objective"] / scales[constant] for constant, total in zip(terms.held, terms.sums, strict=True)
    }


def first_shot(
    boundary: Boundary, trajectory: Trajectory, structure: Structure, parameters: np.ndarray, segments: int
) -> MultipointShot | None:
    """Each phase has about `segments`, as dense as the trajectory's own. None if they cannot be propagated."""
    conditions, scales = boundary.conditions, trajectory.scales
    cuts, starts, sizes, durations = [], [], [], []
    for subarc in conditions.subarcs:
        terms, knots = subarc.law.terms, trajectory.arcs[subarc.phase.name].controls.breaks
        edges = [*(arc.start for arc in structure.arcs[subarc.number]), 1.0][subarc.place : subarc.place + 2]
        measure = (np.linspace(0, 1, len(knots)) + knots) / 2
        first, last = np.interp(edges, knots, measure)
        fractions = np.interp(np.linspace(first, last, 1 + max(round(segments * (last - first)), 1)), measure, knots)
        cuts.append((fractions - fractions[0]) / (fractions[-1] - fractions[0]))
        values, typical_sizes = sampled(trajectory, terms, fractions[:-1]), sizes_of(trajectory, terms)
        if subarc.law.implicit:
            solve_implicit(subarc.law, values, scales, len(fractions) - 1)
        for k, multiplier in subarc.law.multipliers.items():
            typical = scales["objective"] / scale_of(trajectory, terms.limits[k].source)
            typical_sizes[multiplier] = typical * typical_sizes[subarc.phase.time] ** (terms.limits[k].order - 1)
        starts.append(np.column_stack([values[symbol] for symbol in subarc.law.y]).ravel())
        sizes.append(np.tile([typical_sizes[symbol] for symbol in subarc.law.y], len(fractions) - 1))
        durations.append((typical_sizes[subarc.phase.time] * (edges[1] - edges[0]), typical_sizes[subarc.phase.time]))
    count = len(conditions.multipliers)
    z = np.concatenate(
        [
            *starts,
            [duration for duration, _ in durations],
            [trajectory.point[constant] for constant in conditions.constants],
            np.zeros(count),
        ]
    )
    scale = np.concatenate(
        [
            *sizes,
            [size for _, size in durations],
            [scales[constant] for constant in conditions.constants],
            np.ones(count),
        ]
    )
    shooter = MultipointShooter(boundary, cuts, scale)
    shot = shooter.shoot(z / scale, parameters)
    shot = shot and _in_brysons_form(shot)
    return shot and balanced(shot)


def _in_brysons_form(shot: MultipointShot) -> MultipointShot | None:
    """On a limit c of first order, λ − k ∂c/∂x and μ + k give the same path for any k.

    A trajectory's costates have μ = 0 at each node. Choose each k so that μ is continuous, and nil at the exit.
    """
    shooter, values, later = shot.shooter, shot.values.copy(), dict[tuple[int, int], float]()
    for subarc, nodes, steps in reversed([*zip(shooter.subarcs, shooter.nodes, shot.propagations, strict=True)]):
        law, terms, carried = subarc.law, subarc.law.terms, {}
        columns = {symbol: k for k, symbol in enumerate(law.y)}
        for k in (k for k in law.multipliers if terms.limits[k].order == 1):
            wanted = [*law.of([law.multipliers[k]]), *gradient(terms.limits[k].chain[0], terms.states)]
            starts, ends = (
                evaluate(wanted, {**shot.point, **dict(zip(law.y, rows.T, strict=True))}.__getitem__, (len(nodes),))
                for rows in (shot.values[nodes], steps.finals)
            )
            levels = later.get((subarc.number, k), 0) + np.cumsum((starts - ends)[::-1, 0])[::-1]
            carried[subarc.number, k], shifts = levels[0], levels - starts[:, 0]
            values[nodes[:, [columns[costate] for costate in terms.costates]]] -= shifts[:, None] * starts[:, 1:]
            if law.multipliers[k] in columns:
                values[nodes[:, columns[law.multipliers[k]]]] = levels
        later = carried
    if np.array_equal(values, shot.values):
        return shot
    return shooter.shoot(values[: len(shot.z)] / shooter.sizes, shot.parameters)


def balanced(shot: MultipointShot) -> MultipointShot | None:
    """Give each row and each multiplier a slope of about 1, and fit the multipliers, which enter linearly."""
    shooter, cut = shot.shooter, len(shot.z) - len(shot.shooter.boundary.conditions.multipliers)
    slopes = sparse.csc_array(shot.jacobians[0])
    if not np.isfinite(slopes.data).all():
        return None
    rows = abs(slopes[:, :cut]).max(axis=1).toarray().ravel()
    block = slopes[:, cut:].toarray()
    # A row with multipliers alone, such as that of a variable between two constraints, is scaled after them.
    weights = np.where(rows > 0, 1 / np.where(rows > 0, rows, 1), 0)
    columns = abs(block * weights[:, None]).max(axis=0, initial=0)
    factors = 1 / np.where(columns > 0, columns, 1)
    weights = 1 / np.maximum(rows, abs(block * factors).max(axis=1, initial=1e-300))
    z = np.append(shot.z[:cut], -np.linalg.lstsq(block * factors * weights[:, None], shot.residuals * weights)[0])
    shooter.sizes[cut:], shooter.weights = factors, np.where(weights < 1e290, weights, 1)
    return shooter.shoot(z, shot.parameters)
