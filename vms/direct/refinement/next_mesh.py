"""Decides from a solution's errors what the next mesh should be."""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from vms.direct.options import Shooting
from vms.direct.refinement.steps import parts_for_steps
from vms.direct.refinement.switches import SATURATED, ArcStart, arcs_by_control, with_arc, with_arcs, with_boundary_arc
from vms.direct.transcription.bernstein import from_node_values
from vms.direct.transcription.mesh import SHORTEST_SHARE, Mesh
from vms.model.records import Constraint, PhaseModel
from vms.model.scales import Scales
from vms.solution.hamiltonian import hamiltonian_of
from vms.solution.optimality import Optimality
from vms.solution.pieces import Pieces, spread_over

_MOST_PARTS = 8
# Only one part of a segment holds its corner. Many corners get few parts each; a few get more, which saves a mesh.
_FEW_PARTS, _PARTS_AT_CORNERS = 4, 24
HIGHEST_DEGREE = 5
# Where a control meets a bound or the states meet a constraint, gains fall with this power of the segments' length.
_ORDER_AT_A_CORNER = 3
# Parts of a path constraint's tolerance: what a split aims at, what needs no split, and what needs no further mesh.
_PATH_AIM, _PATH_KEPT, PATH_LIMIT = 0.05, 0.4, 0.8
# While arcs are still being added, other errors count for this part of their size, which keeps the mesh small.
_WHILE_ADDING_ARCS = 1e-3
# An arc is added only if it offers this part of the gain of the best one.
_NEW_ARC_GAIN = 0.2
# The part of its excess that is left once a bound that held only at the knots also holds at nodes between them.
_GAIN_FROM_NODES = 1e-4


@dataclass(frozen=True, eq=False)
class PhaseErrors:
    """What one solved phase lacks.

    `paths` has each broken constraint's excess over its tolerance, by segment. `active` marks the segments in which a
    constraint on the states has a multiplier. A segment may keep a gain of `gain_limit`, and `noise` is the gain that
    the solver's barrier leaves in any of them. `follows_path_repair` says that a mesh made only to mend the paths has
    not done so.
    """

    controls: Pieces
    scales: Scales
    optimality: Optimality
    paths: dict[Constraint, np.ndarray]
    active: np.ndarray
    gain_limit: float
    noise: float
    accuracy: float
    follows_path_repair: bool


def highest_degree(options: Shooting) -> int:
    """A control with more coefficients than the quadrature has nodes could hide its cost between them."""
    return min(HIGHEST_DEGREE, (options.quadrature_nodes or HIGHEST_DEGREE + 1) - 1)


def gain_limit(gains: np.ndarray, total: float) -> float:
    """The level to which the largest gains must be cut for all of them to sum to `total`."""
    rising = np.sort(gains)
    levels = (total - (rising.cumsum() - rising)) / np.arange(len(rising), 0, -1)
    over = levels < rising
    return float(levels[over.argmax()]) if over.any() else np.inf


def _parts(ratios: np.ndarray, order: np.ndarray | float) -> np.ndarray:
    return np.ceil(np.clip(ratios, 1, 1e30) ** (1 / order))


def _widened(marked: np.ndarray) -> np.ndarray:
    """With the neighbours."""
    return np.convolve(marked, [1, 1, 1])[1:-1] > 0


def _collapsed(mesh: Mesh, knots: np.ndarray) -> np.ndarray:
    """The segments of arcs that the solver has squeezed as far as it may."""
    ends = mesh.arc_ends
    squeezed = np.diff(knots[ends]) < 1.5 * SHORTEST_SHARE * np.diff(mesh.knots[ends])
    return np.repeat(squeezed & mesh.switched_arcs, np.diff(ends))


def _missing_arcs(
    mesh: Mesh, phase: PhaseModel, errors: PhaseErrors, throttle: int, limit: float, collapsed: np.ndarray
) -> list[tuple[float, float, float]]:
    """The start, peak and end of each stretch on which the throttle's other bound would gain more than `limit`."""
    optimality, breaks = errors.optimality, errors.controls.breaks
    # Where the throttle switches within a segment or at a fixed knot, its sign is wrong only for want of a free one.
    hamiltonian, levels = hamiltonian_of(phase), errors.controls.values[..., throttle].mean(axis=1)
    levels = (levels - hamiltonian.lower[throttle]) / (hamiltonian.upper[throttle] - hamiltonian.lower[throttle])
    jumps = np.concatenate([[False], abs(np.diff(levels)) > SATURATED, [False]]) & ~mesh.free
    shares = (optimality.shares[..., throttle] * ~(jumps[1:] | jumps[:-1] | collapsed)[:, None]).ravel()
    rates = shares / (np.diff(breaks)[:, None] * optimality.weights + 1e-300).ravel()
    places = np.concatenate([[0], spread_over(breaks, optimality.nodes).ravel(), [1]])
    edges = np.flatnonzero(np.diff(shares > 0.1 * errors.noise + 1e-3 * limit, prepend=False, append=False))
    # A stretch that runs through a short arc may have a peak on each side of it.
    dips = 1 + np.flatnonzero((rates[1:-1] < rates[:-2]) & (rates[1:-1] < rates[2:]))
    found = {}
    for start, end in edges.reshape(-1, 2).tolist():
        deep = [dip for dip in dips[(dips > start) & (dips < end)] if rates[dip] < 0.3 * rates[start:end].max()]
        for first, last in itertools.pairwise([start, *deep, end]):
            if (gain := shares[first:last].sum()) > limit:
                found[places[first], places[1 + first + rates[first:last].argmax()], places[last + 1]] = gain
    # The largest gains change the costates, and with them what the others seem to offer.
    return [stretch for stretch, gain in found.items() if gain > _NEW_ARC_GAIN * max(found.values())]


def _arcs(
    mesh: Mesh, phase: PhaseModel, errors: PhaseErrors, collapsed: np.ndarray
) -> tuple[dict[int, list[ArcStart]], np.ndarray, bool]:
    """Each bang-bang control's next arcs; the segments in which a control is freed; and whether an arc was added.

    Where a control may be fixed wrongly, it is freed. A throttle gets the missing arc instead, since with no thrust to
    steer, the solver would not find it.
    """
    hamiltonian, controls, optimality = hamiltonian_of(phase), errors.controls, errors.optimality
    limit = max(errors.gain_limit, 5 * errors.noise)
    # Controls that share a constraint also share their gain with its multiplier.
    shares = optimality.gains[:, None] if hamiltonian.linear else optimality.shares.sum(axis=1)
    doubtful = ~np.isnan(mesh.fixed_controls) & (shares > limit) & ~_widened(collapsed)[:, None]
    # A state constraint may need a control that is on its bound, and fixing it would leave none.
    slack = np.minimum(controls.values - hamiltonian.lower, hamiltonian.upper - controls.values).max(axis=1)
    on_a_bound = slack < SATURATED * (hamiltonian.upper - hamiltonian.lower)
    doubtful |= on_a_bound & errors.active[:, None] & (shares > limit)
    doubtful[:, [k not in hamiltonian.bang_bang or k in hamiltonian.throttles for k in range(len(phase.u))]] = False
    arcs, added = arcs_by_control(phase, controls, errors.scales, collapsed, doubtful), False
    for k in hamiltonian.throttles:
        for stretch in _missing_arcs(mesh, phase, errors, k, limit, collapsed):
            before, arcs[k] = arcs[k], with_arc(arcs[k], *stretch)
            added |= arcs[k] is not before
    for first, last in np.flatnonzero(np.diff(errors.active, prepend=False, append=False)).reshape(-1, 2).tolist():
        for k in (k for k in arcs if last - first > 1 and k not in hamiltonian.throttles):
            arcs[k] = with_boundary_arc(arcs[k], controls.breaks[first], controls.breaks[last])
    return arcs, doubtful.any(axis=1), added


def _corners(mesh: Mesh, phase: PhaseModel, errors: PhaseErrors) -> np.ndarray:
    """The segments in which the exact control is likely to have a corner or a jump."""
    hamiltonian, values = hamiltonian_of(phase), errors.controls.values
    coefficients = from_node_values(mesh.degree) @ values
    slack = np.minimum(coefficients - hamiltonian.lower, hamiltonian.upper - coefficients)
    touching = (slack < 1e-4 * abs(values).max(axis=(0, 1))).any(axis=1) & np.isnan(mesh.fixed_controls)
    touching[:, hamiltonian.throttles] = np.isnan(mesh.fixed_controls[:, hamiltonian.throttles])
    return touching.any(axis=1) | (_widened(errors.active) & _widened(~errors.active))


def _degree_and_parts(
    mesh: Mesh, gains: np.ndarray, paths: np.ndarray, corners: np.ndarray, idle: np.ndarray, accuracy: float
) -> tuple[int, np.ndarray]:
    """The cheapest that should bring the ratios `gains` and `paths` down to 1.

    On a smooth segment the relative error of a polynomial of degree p is about ρ^(p + 1), which gives ρ.
    """
    error = accuracy * np.maximum(paths * _PATH_AIM, np.sqrt(gains / accuracy))
    decay = np.where(corners, 1, np.minimum(1.5 * error ** (1 / (mesh.degree + 1)), 1))
    open_degree = mesh.options.control_degree is None and mesh.fixed_controls.shape[1]
    choices = []
    for degree in (
        range(mesh.degree, max(highest_degree(mesh.options), mesh.degree) + 1, 2) if open_degree else [mesh.degree]
    ):
        fall = decay ** (degree - mesh.degree)
        for_gain = _parts(gains * fall**2, np.where(corners, _ORDER_AT_A_CORNER, 2 * degree + 2))
        parts = np.maximum(for_gain, _parts(paths * fall, np.where(corners, _ORDER_AT_A_CORNER, degree + 1)))
        most = _PARTS_AT_CORNERS // max(int(np.sum(corners & (parts > _FEW_PARTS))), 1)
        parts = np.where(corners, np.minimum(parts, max(most, _FEW_PARTS)), parts)
        cost = parts[~idle].sum() * (degree + 2) ** 1.5 * (1 + (degree > mesh.degree) / 4)
        choices.append((cost, degree, np.minimum(parts, _MOST_PARTS).astype(int)))
    return min(choices, key=lambda choice: choice[0])[1:]


def refined(mesh: Mesh, phase: PhaseModel, errors: PhaseErrors) -> Mesh:
    """The next mesh of one phase. `mesh` is the one that was solved, with the steps that it should have had."""
    hamiltonian, controls = hamiltonian_of(phase), errors.controls
    collapsed = _collapsed(mesh, controls.breaks)
    paths, in_controls = np.zeros((2, mesh.segments))
    broken = {path: ratios for path, ratios in errors.paths.items() if ratios.max() > PATH_LIMIT}
    for path, ratios in broken.items():
        in_controls = np.maximum(in_controls, ratios * (path in hamiltonian.mixed))
        # Nodes between the knots will take most of the error away.
        ratios = ratios * (_GAIN_FROM_NODES if path in mesh.knot_only_bounds else 1)
        paths = np.maximum(paths, np.where(ratios > _PATH_KEPT, ratios / _PATH_AIM, 0))
    knot_only_bounds = mesh.knot_only_bounds.difference(broken)
    hull = mesh.hull | (errors.follows_path_repair & (in_controls > PATH_LIMIT))
    mesh = dataclasses.replace(mesh, hull=hull, knots=controls.breaks, knot_only_bounds=knot_only_bounds)

    gains, corners, idle = errors.optimality.gains, _corners(mesh, phase, errors), np.zeros(mesh.segments, dtype=bool)
    # Arcs that are already optimal stay as they are while the constraints are mended.
    keeps_arcs = mesh.has_fixed_controls and errors.gain_limit == np.inf and not collapsed.any()
    locates_switches = hamiltonian.bang_bang and not mesh.options.continuous_control and not keeps_arcs
    if locates_switches:
        arcs, released, added = _arcs(mesh, phase, errors, collapsed)
        trial = with_arcs(mesh, phase, arcs, errors.optimality.steered)
        # What a fixed control or a new switch will gain needs no split.
        new = np.zeros(mesh.segments, dtype=bool)
        new[controls.piece_of(np.setdiff1d(trial.knots[trial.free], mesh.knots[mesh.free]))] = True
        fixed_controls = trial.fixed_controls[
            np.searchsorted(trial.knots, (mesh.knots[:-1] + mesh.knots[1:]) / 2).clip(1) - 1
        ]
        settled = (errors.optimality.shares.sum(axis=1) * ~np.isnan(fixed_controls))[:, hamiltonian.bang_bang].sum(
            axis=1
        )
        idle, weight = ~np.isnan(fixed_controls).any(axis=1), _WHILE_ADDING_ARCS if added else 1.0
        gains = weight * np.where(idle | _widened(new | collapsed), 0, np.maximum(gains - settled, 0))
        gains[released] = errors.optimality.gains[released]
        paths *= weight * ~(
            idle & ~errors.active & bool(hamiltonian.throttles) & np.isnan(mesh.fixed_controls).any(axis=1)
        )
        corners = released | _corners(dataclasses.replace(mesh, fixed_controls=fixed_controls), phase, errors)
    ratios = np.maximum(gains - errors.noise, 0) / errors.gain_limit
    # A finer mesh would only follow the spins of an angle more closely.
    if errors.optimality.is_tangled:
        ratios, corners = np.minimum(ratios, 2), np.ones_like(corners)
    degree, parts = _degree_and_parts(mesh, ratios, paths, corners, idle, errors.accuracy)
    # A segment keeps the number of steps that the user gave, so one that needs more is split.
    for_steps = np.ceil(mesh.steps / mesh.options.steps).astype(int) if mesh.options.steps else parts_for_steps(mesh)
    parts = np.where(collapsed, 1, np.maximum(parts, for_steps))
    mesh = dataclasses.replace(mesh, degree=degree).split(parts)
    if not locates_switches:
        return mesh
    mesh = with_arcs(mesh, phase, arcs, errors.optimality.steered)
    # On a singular arc the true curvature is so slight that the error of a single step outweighs it.
    singular = np.isnan(mesh.fixed_controls[:, hamiltonian.bang_bang]).any(axis=1) & (mesh.options.steps is None)
    return dataclasses.replace(mesh, steps=np.maximum(mesh.steps, 1 + singular))
