"""The mesh on which a solve begins."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vms.direct.options import Shooting, knots_of, refines
from vms.direct.refinement.next_mesh import HIGHEST_DEGREE, highest_degree
from vms.direct.refinement.stiff_meshes import may_become_implicit, with_implicit_steps
from vms.direct.refinement.switches import arcs_by_control, with_arcs
from vms.direct.transcription.mesh import Mesh
from vms.direct.transcription.sampled_knots import sampled_fractions
from vms.model.algebraic import iterates_for_roots
from vms.model.guess import Guess
from vms.model.records import PhaseModel, once_per_phase
from vms.model.scales import Scales
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.pieces import Pieces, lagrange_weights, spread_over
from vms.solution.solution import Solution
from vms.solution.trajectory import TrajectoryGuess
from vms.symbolic import Expr, Resource, Symbol
from vms.symbolic.evaluate import Formulas
from vms.symbolic.graph import ordered

DEFAULT_SEGMENTS, DEFAULT_DEGREE = 20, 3
# For one phase. Where nothing suggests a corner, few segments of a high degree cost least.
_SEGMENTS, _SMOOTH_SEGMENTS = 16, 8
_FEWEST_SEGMENTS = 3
# Below this accuracy a higher degree pays from the start, where nothing suggests a corner.
_FINE_ACCURACY = 3e-5
# A function of time is resolved once a quartic in each segment follows it to this part of its range.
_RESOLUTION, _MOST_HALVINGS, _MOST_SEGMENTS = 0.01, 7, 640
# As parts of a segment: how near to a sample a knot of ours may stay, and one of the user's.
_CLEARANCE, _ROUNDING = 0.4, 1e-9
_SAMPLES = np.linspace(0, 1, 129)


def first_mesh(
    phase: PhaseModel, options: Shooting, shared: Shooting, guess: Guess, scales: Scales, earlier: Solution | None
) -> Mesh:
    """The user's knots; else those of a guess from this method, with its switches; else equal segments.

    `options` are the phase's, and `shared` those of the whole solve.
    """
    mesh = _first_knots(phase, options, shared, guess, scales, earlier)
    if may_become_implicit(mesh) and iterates_for_roots(phase):
        # A root can turn sharply, which only adaptive steps follow, and it fails beyond where unstable ones lead.
        mesh = with_implicit_steps(mesh)
    bounds = [bound for symbol, bound in phase.bounds.items() if symbol.role == "state"]
    return dataclasses.replace(mesh, knot_only_bounds=frozenset(bounds if options.path_nodes is None else ()))


def _first_knots(
    phase: PhaseModel, options: Shooting, shared: Shooting, guess: Guess, scales: Scales, earlier: Solution | None
) -> Mesh:
    knots, hamiltonian = knots_of(options), hamiltonian_of(phase)
    degree = DEFAULT_DEGREE if options.control_degree is None else int(options.control_degree)
    samples = sampled_fractions(phase, guess.point)
    if knots is not None:
        return Mesh.plain(options, degree, knots, len(phase.u)).with_samples(samples, _ROUNDING)
    count, open_degree = DEFAULT_SEGMENTS, options.control_degree is None and refines(options)
    if open_degree:
        smooth = not hamiltonian.bang_bang and all(path.is_equality for path in hamiltonian.mixed)
        fine = shared.accuracy < _FINE_ACCURACY
        count = _SEGMENTS if hamiltonian.bang_bang or (fine and not smooth) else _SMOOTH_SEGMENTS
        count = max(math.ceil(count / len(guess.model.phases) ** 0.5), _FEWEST_SEGMENTS)
        degree = HIGHEST_DEGREE if smooth and fine and len(phase.u) > len(phase.eliminated) else degree
        degree = min(degree, highest_degree(options))
    count = min(count, shared.max_segments)
    source = guess.sources.get(phase.name) if isinstance(guess, TrajectoryGuess) else None
    if earlier and source and earlier._outcome.settings.get("method") == "shooting":
        old = earlier._trajectory.arcs[source.name].controls
        degree = min(max(len(old.nodes) - 1, degree), highest_degree(options)) if open_degree else degree
        mesh = _inherited(Mesh.plain(options, degree, old.breaks, len(phase.u)), count)
        mesh = mesh.with_samples(samples, _CLEARANCE)
        if earlier.converged and refines(options) and hamiltonian.bang_bang and not options.continuous_control:
            values = guess.along(phase, phase.controls, spread_over(old.breaks, old.nodes).ravel())
            controls = Pieces(old.breaks, old.nodes, values.reshape(len(old.values), len(old.nodes), -1))
            return with_arcs(mesh, phase, arcs_by_control(phase, controls, scales), controls)
        return mesh
    mesh = Mesh.plain(options, degree, np.linspace(0, 1, count + 1), len(phase.u)).with_samples(samples, _CLEARANCE)
    if not refines(options):
        return mesh
    return dataclasses.replace(
        _resolved_in_time(mesh, phase, guess, shared.max_segments), has_throttle_floor=bool(hamiltonian.throttles)
    )


def _inherited(mesh: Mesh, count: int) -> Mesh:
    """Without segments of no length, and with none much longer than 1 / `count`."""
    knots = np.append(0, mesh.knots[1:][np.diff(mesh.knots) > 1e-9])
    knots[-1] = 1
    mesh = Mesh.plain(mesh.options, mesh.degree, knots, mesh.fixed_controls.shape[1])
    return mesh.split(np.ceil(np.diff(knots) * count / 2).astype(int))


@once_per_phase
def _functions_of_time(phase: PhaseModel) -> Formulas | None:
    """The largest parts of the equations and constraints that vary with time and hold no state or control."""
    outputs = [*phase.rates, *phase.integrands, *(path.expression for path in phase.paths)]
    timed: set[Expr] = {phase.time}
    moving: set[Expr] = set()
    found: dict[Expr, None] = {}
    for node in ordered(outputs):
        is_unknown = isinstance(node, Symbol) and node.role in ("state", "control")
        if is_unknown or not moving.isdisjoint(node.args) or node.op == "call":
            moving.add(node)
            found.update({arg: None for arg in node.args if arg in timed})
        elif not timed.isdisjoint(node.args) and not isinstance(node, Resource):
            timed.add(node)
    parts = [node for node in [*found, *outputs] if node in timed and node is not phase.time]
    return Formulas(parts) if parts else None


def _resolved_in_time(mesh: Mesh, phase: PhaseModel, guess: Guess, most_segments: int) -> Mesh:
    """With segments short enough to show each narrow peak or pulse in time, which the nodes could step over."""
    functions, (start, end) = _functions_of_time(phase), (guess.point[limit] for limit in phase.limits)
    if functions is None:
        return mesh
    quartic = lagrange_weights(_SAMPLES[::32], _SAMPLES)
    for _ in range(_MOST_HALVINGS):
        times = start + spread_over(mesh.knots, _SAMPLES) * (end - start)
        values = functions({**guess.point, phase.time: times}.__getitem__, times.shape)
        with np.errstate(all="ignore"):
            allowed = _RESOLUTION * np.ptp(values, axis=(0, 1)) + 1e-9 * abs(values).max(axis=(0, 1))
            rough = (abs(quartic @ values[:, ::32] - values) > allowed).any(axis=(1, 2))
        if not rough.any() or mesh.segments + rough.sum() > min(most_segments, _MOST_SEGMENTS):
            break
        mesh = mesh.split(1 + rough)
    return mesh
