"""A global search for starting costates, by SciPy's differential evolution on single shooting."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from vms._deadline import check_deadline
from vms._errors import model_error
from vms.indirect.conditions import extract
from vms.indirect.conditions.control_laws import Unsolvable
from vms.indirect.conditions.first_shot import sampled, sizes_of, solve_implicit
from vms.indirect.conditions.hamiltonian import refusal, terms_of
from vms.indirect.conditions.multipoint import Boundary, MultipointShooter, MultipointShot
from vms.indirect.conditions.structure import ArcSpec, Structure, point_limits
from vms.integrate.switched import Steps
from vms.model.guess import Guess, parameter_values
from vms.model.records import Model, stacked
from vms.model.scales import Scales
from vms.solution.pieces import Pieces, chebyshev_nodes
from vms.solution.progress import Progress, Watcher
from vms.solution.trajectory import Arc, Trajectory

_RUNS, _GENERATIONS, _POPULATION = 4, 120, 12
# A costate is sinh(gene) times its typical size, so small and large values are both tried.
_COSTATE_GENE = 4.0
_GOOD_ENOUGH, _FAILED = 1e-3, 1e6
_TOLERANCE, _MOST_STEPS = 1e-7, 300


def _rough_trajectory(model: Model, parameters: Mapping[str, Any] | None) -> Trajectory:
    """The problem's own guess, with costates of their typical sizes."""
    (phase,), guess, nodes = model.phases, Guess(model, parameters), chebyshev_nodes(4)
    scales = Scales(model, guess)
    costates = np.tile(
        [-scales["objective"] / scales[state] for state in phase.x] + [1] * len(phase.integrals), (len(nodes), 1)
    )
    parts = guess.along(phase, phase.states, nodes), guess.along(phase, phase.controls, nodes), costates
    return Trajectory(
        model,
        {phase.name: Arc(*(Pieces(np.array([0.0, 1.0]), nodes, part[None]) for part in parts))},
        guess.point,
        scales,
    )


class _Genome:
    """The unknowns of single shooting: what is free at the start, the constants, and the arcs' shares of the time."""

    def __init__(self, boundary: Boundary, guide: Trajectory, parameters: np.ndarray) -> None:
        model, subarcs = guide.model, boundary.conditions.subarcs
        (self.phase,), self.terms, self.parameters = model.phases, subarcs[0].law.terms, parameters
        sizes = sizes_of(guide, self.terms)
        rest = [
            *[sizes[self.phase.time]] * len(subarcs),
            *(guide.scales[constant] for constant in boundary.conditions.constants),
        ]
        scale = [
            *(sizes.get(symbol, 1.0) for subarc in subarcs for symbol in subarc.law.y),
            *rest,
            *[1.0] * len(boundary.conditions.multipliers),
        ]
        self.shooter = shooter = MultipointShooter(
            boundary, [np.array([0.0, 1.0])] * len(subarcs), np.array(scale), _TOLERANCE
        )
        self.values = np.append(np.zeros(len(scale)), parameters)
        first, at_start = (
            dict(zip(subarcs[0].law.y, shooter.nodes[0][0], strict=True)),
            sampled(guide, self.terms, np.zeros(1)),
        )
        for symbol, place in first.items():
            self.values[place] = np.squeeze(at_start.get(symbol, 0))
        self.costates = [first[costate] for costate in self.terms.costates[: len(self.phase.x)]]
        ranges = {
            first[state]: (self.values[first[state]] - sizes[state], self.values[first[state]] + sizes[state])
            for state, value in zip(self.phase.x, stacked(self.phase.states, "fixed")[0], strict=True)
            if np.isnan(value)
        }
        for quantity in model.constants[len(model.parameters) :]:
            for symbol, lower, upper in zip(quantity.symbols, quantity.lower, quantity.upper, strict=True):
                self.values[shooter.place[symbol]] = value = guide.point[symbol]
                reach = (
                    sizes[self.phase.time] * np.array([0.9, 2])[:: 1 if symbol is self.phase.limits[1] else -1]
                    if symbol.role in ("start", "end")
                    else np.full(2, guide.scales[symbol])
                )
                if lower < upper:
                    ranges[shooter.place[symbol]] = max(lower, value - reach[0]), min(upper, value + reach[1])
        self.places, self.at_start, self.scales = list(ranges), at_start, guide.scales
        self.bounds = [
            *[(-_COSTATE_GENE, _COSTATE_GENE)] * len(self.costates),
            *ranges.values(),
            *[(0.01, 1)] * (len(subarcs) * (len(subarcs) > 1)),
        ]

    def shot(self, genes: np.ndarray) -> MultipointShot | None:
        shooter, values, propagations = self.shooter, self.values.copy(), list[Steps]()
        costates, others, shares = np.split(genes, np.cumsum([len(self.costates), len(self.places)]))
        values[self.costates], values[self.places] = np.sinh(costates) * shooter.sizes[self.costates], others
        ones = np.ones(len(shooter.sizes))
        start, end = (values[shooter.place[limit]] for limit in self.phase.limits)
        values[0], shares = start, shares / shares.sum() if len(shares) else np.ones(1)
        for k, (subarc, (nodes,)) in enumerate(zip(shooter.subarcs, shooter.nodes, strict=True)):
            law, values[shooter.place[subarc.duration]] = subarc.law, shares[k] * (end - start)
            if propagations:
                values[nodes[: law.shared]] = propagations[-1].finals[0, : law.shared]
            if law.implicit:
                known = {**self.at_start, **{symbol: values[place] for symbol, place in shooter.place.items()}}
                known.update(zip(law.y[: law.shared], values[nodes[: law.shared], None], strict=True))
                solve_implicit(law, known, self.scales, 1)
                values[nodes[law.shared :]] = [known[unknown][0] for unknown in law.implicit]
            if end <= start or (steps := shooter.propagate(shooter.arcs[k], values, ones, _MOST_STEPS)) is None:
                return None
            propagations.append(steps)
        return MultipointShot(shooter, values[: len(shooter.sizes)] / shooter.sizes, self.parameters, propagations)

    def misfit(self, genes: np.ndarray) -> float:
        """The conditions, over their slopes, with the best multipliers."""
        check_deadline()
        shot, boundary = self.shot(genes), self.shooter.boundary
        shooter, count = self.shooter, len(boundary.conditions.multipliers)
        if shot is None:
            return _FAILED
        slopes = shot.slopes[: shooter.conditions]
        if not (np.isfinite(shot.residuals).all() and np.isfinite(slopes).all()):
            return _FAILED
        ends = np.concatenate([shooter.sizes[nodes[0]] for nodes in shooter.nodes])
        sizes = np.concatenate([ends, ends, shooter.sizes[len(ends) : len(shooter.sizes) - count]])
        weights = 1 / np.maximum(abs(slopes[:, : len(sizes)] * sizes).max(axis=1), 1e-300)
        misses, block = (
            shot.residuals[-len(weights) :] * weights,
            slopes[:, len(sizes) : len(sizes) + count] * weights[:, None],
        )
        return min(float(np.linalg.norm(misses - block @ np.linalg.lstsq(block, misses)[0])), _FAILED)


def evolved(
    model: Model, parameters: Mapping[str, Any] | None, given: Mapping[str, list[ArcSpec]], seed: int,
    boundary_of: Callable[[Model, Structure], Boundary], progress: Watcher | None,
) -> Iterator[tuple[Structure, Trajectory]]:  # fmt: skip
    """The best trajectory of each of a few runs. Without given arcs there is one, on which no inequality is active."""
    if len(model.phases) > 1:
        raise model_error('Indirect: start="evolution" takes one phase. Leave it out to start from a direct solve.')
    terms = terms_of(model.phases[0])
    arcs = given.get(terms.phase.name) or [ArcSpec(terms.always, 0.0)]
    if not given and terms.singular(terms.always):
        raise model_error(
            f'Indirect: {terms.linear[0].name} is bang-bang, so start="evolution" needs arcs, like ["full", "coast"].'
        )
    structure = Structure(
        (tuple(arcs),), frozenset(k for k, limit in enumerate(point_limits(model)) if limit.is_equality)
    )
    guide, random = _rough_trajectory(model, parameters), np.random.default_rng(seed)
    try:
        genome = _Genome(
            boundary_of(model, structure), guide, np.array([*parameter_values(model, parameters).values()], dtype=float)
        )
    except Unsolvable as error:
        raise refusal(f"on one of the arcs, {error}") from None

    def watch(intermediate_result: Any) -> bool:
        if progress:
            progress(Progress("evolution", intermediate_result.nit, np.nan, intermediate_result.fun))
        return bool(intermediate_result.fun < _GOOD_ENOUGH)

    for _ in range(_RUNS):
        with np.errstate(all="ignore"):
            best = differential_evolution(
                genome.misfit,
                genome.bounds,
                maxiter=_GENERATIONS,
                popsize=_POPULATION,
                recombination=0.9,
                seed=random,
                callback=watch,
                polish=False,
            )
            shot = genome.shot(best.x)
        if shot:
            propagated = [extract.PropagatedArc(shot, k) for k in range(len(shot.propagations))]
            yield extract.retimed(structure, propagated), extract.trajectory_of(shot, propagated, guide.scales)
