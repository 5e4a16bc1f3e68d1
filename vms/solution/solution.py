"""The result that users hold."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vms._errors import ModelError, choices
from vms._workers import functions_travel
from vms.model.records import RUNNING_ROLES, Model, PhaseModel, Quantity
from vms.solution.assembled import assembled
from vms.solution.encoding import decoded, encoded, write
from vms.solution.outcome import Outcome
from vms.solution.propagation import PhasePropagator
from vms.solution.report import Verification
from vms.solution.trajectory import Trajectory
from vms.solution.verify import Inspection
from vms.symbolic import Expr, Symbol, as_array, constant
from vms.symbolic.evaluate import evaluate
from vms.symbolic.graph import substitute, symbols
from vms.symbolic.samples import Sample
from vms.symbolic.types import Scalar, Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from vms.model.phase import Phase
    from vms.model.problem import Problem

_TIME_SLACK = 1e-9

# The components of an expression, its shape, and the phase along which it varies.
_Match = tuple[list[Expr], tuple[int, ...], PhaseModel | None]
_Reader = Callable[[list[Expr], PhaseModel | None, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Deferred:
    """A trajectory that is worked out only if somebody reads it. Its `outline` is quicker, and lacks the states."""

    model: Model
    build: Callable[[], Trajectory]
    outline: Callable[[], Trajectory]


class Solution:
    """A trajectory with its costates, in the problem's units. Get one from `vms.solve` or `vms.load`.

    The examples of its methods go on from this one.

    Example:
        >>> problem = vms.Problem("move")
        >>> move = problem.phase("move", start=0, end=1)
        >>> x = move.state("x", initial=0, final=problem.parameter("distance", 2))
        >>> u = move.control("u")
        >>> move.dynamics(x=u)
        >>> problem.minimize(move.integral(u**2))
        >>> solution = vms.solve(problem)
        >>> solution.converged, solution.accurate, round(solution.objective, 4)
        (True, True, 4.0)
    """

    def __init__(
        self, trajectory: Trajectory | Deferred, outcome: Outcome, inspection: Inspection | None = None
    ) -> None:
        self._source = trajectory
        self._outcome = outcome
        self._inspection = inspection
        self._model = trajectory.model

    @classmethod
    def from_samples(
        cls, problem: Problem, times: ArrayLike, states: ArrayLike, controls: ArrayLike, costates: ArrayLike,
        source: Any = None,
    ) -> Solution:  # fmt: skip
        """A trajectory that was found in other coordinates or by another tool, to verify, save or start from.

        Args:
            problem: It has one phase, whose times are, or are guessed as, those of the samples.
            times: Of shape (pieces, nodes). Within a piece the trajectory is smooth, and the samples lie at the
                Chebyshev extreme points, ends included, of the time or of any variable that is smooth in it.
            states: Of shape (pieces, nodes, components), in the order of their declaration.
            controls: The same.
            costates: The same as the states. Sensitivities to parameters in the equations are integrated from them.
            source: What the samples came from, such as another solution. Its `converged`, `accurate`, `message`,
                `iterations` and `timings` are carried over.

        Returns:
            The solution. It is not checked until `verify` is called.

        Raises:
            ModelError: If the problem has several phases, or the shapes or the times do not fit it.

        Example:
            >>> times = np.array([[0, 0.5, 1]])
            >>> line = vms.Solution.from_samples(problem, times, 2 * times[..., None], [[[2]] * 3], [[[-4]] * 3])
            >>> round(line.objective, 9), line.verify().passed
            (4.0, True)
        """
        outcome = Outcome(np.nan, True, "solved", 1e-6, settings={"method": "samples"})
        if isinstance(source, Solution):
            settings = {**source._outcome.settings, "method": "samples", "notes": dict(source.notes)}
            outcome = replace(source._outcome, accuracy=outcome.accuracy, settings=settings)
        elif source is not None:
            carried = {name: getattr(source, name) for name in ("converged", "message", "iterations", "timings")}
            outcome = replace(outcome, **carried, settings={"method": "samples", "accurate": source.accurate})
        arrays = [np.asarray(part, dtype=float) for part in (times, states, controls, costates)]
        return cls(*assembled(problem, arrays[0], arrays[1], arrays[2], arrays[3], outcome))

    @property
    def _trajectory(self) -> Trajectory:
        source = self._source
        self._source = trajectory = source.build() if isinstance(source, Deferred) else source
        return trajectory

    @property
    def _outline(self) -> Trajectory:
        source = self._source
        return source.outline() if isinstance(source, Deferred) else source

    def __reduce__(self) -> tuple[Any, ...]:
        functions: list[Any] = []
        return from_parts, (
            *encoded(self._trajectory, self._outcome, functions),
            functions if functions_travel() else [],
        )

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Solution of '{self._model.name}': objective {self.objective:.9g}, {state}>"

    @property
    def objective(self) -> float:
        """The objective's value, with the sign that it was declared with."""
        return self._outcome.objective

    @property
    def cost(self) -> float:
        """The objective with the sign for which less is better."""
        return self._model.sign * self.objective

    @property
    def phases(self) -> dict[str, list[str]]:
        """The names of the phases, in order, each with the names of its states."""
        return {phase.name: [state.name for state in phase.states] for phase in self._model.phases}

    @property
    def notes(self) -> dict[str, Any]:
        """Numbers and text of your own, by name. They are saved with the solution."""
        settings = self._outcome.settings
        # Release 0.2 kept a mission's date among the solver's settings.
        return settings.setdefault("notes", {key: settings[key] for key in settings.keys() & {"departure_mjd"}})

    @property
    def converged(self) -> bool:
        """Whether this is an answer. It is False for the iterate that an error carries."""
        return self._outcome.converged

    @property
    def accurate(self) -> bool | None:
        """Whether the objective is within `accuracy` of a local optimum.

        False where vms could not establish that; `message` then gives the cause. None where it was not examined,
        as on a mesh that you fixed.
        """
        return self._outcome.accurate

    @property
    def message(self) -> str:
        """How the solve ended: "solved", or else what the answer lacks."""
        return self._outcome.message

    @property
    def iterations(self) -> int:
        """The solver's iterations, over all meshes."""
        return self._outcome.iterations

    @property
    def timings(self) -> dict[str, float]:
        """Seconds under "compile", "derivatives", "solver" and "total"."""
        return dict(self._outcome.timings)

    def flagged(self, message: str, *, converged: bool = True) -> Solution:
        """A copy that is marked as not accurate, for a fault that a check of your own has found.

        Args:
            message: The fault. It goes before any that the solution has already.
            converged: False if the fault makes it no answer at all. The message then stands alone.

        Returns:
            The copy.

        Example:
            >>> solution.flagged("The mesh was not refined.").accurate
            False
        """
        earlier = [self.message] * (converged and self.accurate is False)
        outcome = self._outcome.with_accuracy(" ".join([message, *earlier]))
        outcome.converged, outcome.settings["notes"] = converged and self.converged, dict(self.notes)
        return Solution(self._source, outcome, self._inspection)

    def _matched(self, expression: Vector | Scalar | str) -> _Match:
        """Match an expression's symbols by name, so that a rebuilt problem can ask a loaded solution."""
        model = self._model
        known: dict[Any, Expr] = {symbol.key: symbol for symbol in model.point_symbols}
        known.update({s.key: s for phase in model.phases for s in (phase.time, *phase.x, *phase.u)})
        nodes = as_array(expression)
        used = symbols(nodes.flat)
        for symbol in used:
            if isinstance(symbol, Sample) and symbol.source.key in known:
                # Any time may be asked for, not only those that the problem used.
                known[symbol.key] = constant(self.sample(symbol.source, symbol.time))
            elif symbol.key not in known:
                raise ModelError(f"'{symbol!r}' is not part of the problem '{model.name}' as it was solved.")
        names = {symbol.phase for symbol in used if symbol.role in RUNNING_ROLES}
        if len(names) > 1:
            raise ModelError(f"The expression mixes phases {sorted(names)}. Sample one phase at a time.")
        phase = next((phase for phase in model.phases if phase.name in names), None)
        return substitute(list(nodes.flat), {symbol: known[symbol.key] for symbol in used}), nodes.shape, phase

    @functools.cached_property
    def _named(self) -> dict[str, list[_Match]]:
        model = self._model
        named: dict[str, list[_Match]] = {}

        def add(name: str, quantity: Quantity, phase: PhaseModel | None, end: int | None = None) -> None:
            nodes: list[Expr] = [
                symbol if end is None or not symbol.ends else symbol.ends[end] for symbol in quantity.symbols
            ]
            named.setdefault(name, []).append((nodes, (quantity.size,) if quantity.size else (), phase))

        for quantity in model.parameters + model.variables:
            add(quantity.name, quantity, None)
        for phase in model.phases:
            for prefix in ("", f"{phase.name}."):
                add(f"{prefix}start", phase.start, None)
                add(f"{prefix}end", phase.end, None)
                for quantity in phase.states + phase.controls:
                    add(prefix + quantity.name, quantity, phase)
                    add(f"{prefix}{quantity.name}.initial", quantity, None, 0)
                    add(f"{prefix}{quantity.name}.final", quantity, None, 1)
        return named

    def _candidates(self, what: Vector | Scalar | str) -> list[_Match]:
        """An expression, or each quantity that a name can mean."""
        if not isinstance(what, str):
            return [self._matched(what)]
        if what not in self._named:
            plain = [name for name in self._named if "." not in name]
            raise ModelError(f"The solution has nothing named '{what}'. {choices(what, plain)}")
        return self._named[what]

    def value(self, expression: Vector | Scalar | str) -> Any:
        """The value of something that is constant in time.

        Args:
            expression: An expression of end values, samples, integrals, variables and parameters. Or a name, such as
                "distance", "x.final" or "move.end".

        Returns:
            A float, or an array in the expression's shape.

        Raises:
            ModelError: If it varies in time, is no part of the problem, or is a name that several phases have.

        Example:
            >>> round(solution.value(x.final - x.initial), 4), solution.value("move.end")
            (2.0, 1.0)
        """
        (nodes, shape, phase), *others = self._candidates(expression)
        if phase is not None:
            raise ModelError(f"'{expression}' varies in time. Use sample(expression, times), .initial or .final.")
        if others:
            raise ModelError(f"Several phases have '{expression}'. Put the phase first: 'phase.{expression}'.")
        result = evaluate(nodes, self._outline.point.__getitem__).reshape(shape)
        return result if shape else float(result)

    def _over_time(self, what: Vector | Scalar | str, times: ArrayLike, read: _Reader) -> Any:
        """Route each time to the phase that holds it; on a shared boundary, to the later phase."""
        candidates = self._candidates(what)
        try:
            instants = np.array(times, dtype=float)
        except (TypeError, ValueError):
            raise ModelError(f"times must be a number or an array of numbers; got {times!r}.") from None
        flat, shape = instants.ravel(), candidates[0][1]
        result = np.empty((len(flat), len(candidates[0][0])))
        claims, reached = np.zeros(len(flat), dtype=int), np.zeros(len(flat), dtype=bool)
        spans = [self._outline.span(phase) if phase else (-np.inf, np.inf) for _, _, phase in candidates]
        for (start, end), (nodes, found_shape, phase) in sorted(
            zip(spans, candidates, strict=True), key=lambda c: c[0]
        ):
            fractions = (flat - start) / (end - start or 1) if phase else np.full(len(flat), 0.5)
            inside = abs(fractions - 0.5) <= 0.5 + _TIME_SLACK
            claims += abs(fractions - 0.5) < 0.5 - _TIME_SLACK
            if found_shape != shape or claims.max(initial=0) > 1:
                raise ModelError(f"Several phases have '{what}'. Put the phase first: 'phase.{what}'.")
            result[inside] = read(nodes, phase, np.clip(fractions[inside], 0, 1))
            reached |= inside
        if not reached.all():
            covered = ", ".join(f"[{start:.12g}, {end:.12g}]" for start, end in spans[:6])
            raise ModelError(f"Time {flat[~reached][0]:.12g} is outside {covered}, where '{what}' is defined.")
        return result.reshape((*instants.shape, *shape))[()]

    def sample(self, expression: Vector | Scalar | str, times: ArrayLike) -> Any:
        """The values of an expression along the trajectory. At a jump, the value is the one just after it.

        Args:
            expression: Any expression of one phase, a list of them, or the name of a state or control. A name follows
                its quantity across phases. Where those overlap in time, put the phase first: "move.x".
            times: A number or an array, on the problem's clock.

        Returns:
            An array of shape `(*times.shape, *expression.shape)`, or a number if both are scalars.

        Raises:
            ModelError: If a time lies outside the phase, or the expression is no part of the problem or mixes phases.

        Example:
            >>> solution.sample([x, x * u], [0.25, 0.5]).round(4)
            array([[0.5, 1. ],
                   [1. , 2. ]])
        """

        def read(nodes: list[Expr], phase: PhaseModel | None, fractions: np.ndarray) -> np.ndarray:
            nodes = substitute(nodes, dict(phase.eliminated)) if phase else nodes
            source = self._trajectory if any(symbol.role == "state" for symbol in symbols(nodes)) else self._outline
            values = source.at(phase, fractions) if phase else source.point
            return evaluate(nodes, values.__getitem__, fractions.shape)

        return self._over_time(expression, times, read)

    def costate(self, state: Vector | Scalar | str, times: ArrayLike) -> Any:
        """The costate λ of a state, for the Hamiltonian H = L + λ·f minimised. Maximising J is minimising −J.

        Args:
            state: A state, some of its components, a list of states, or a name.
            times: A number or an array, on the problem's clock.

        Returns:
            An array of shape `(*times.shape, *state.shape)`, in units of the objective over those of the state.

        Raises:
            ModelError: If it is not a state, or a time lies outside its phase.

        Example:
            >>> solution.costate(x, [0, 1]).round(4)
            array([-4., -4.])
        """

        def read(nodes: list[Expr], phase: PhaseModel | None, fractions: np.ndarray) -> np.ndarray:
            columns: dict[Expr, int] = {symbol: k for k, symbol in enumerate(phase.x if phase else [])}
            if phase is None or not all(node in columns for node in nodes):
                raise ModelError(f"'{state}' is not a state. Only states have costates.")
            return self._trajectory.arcs[phase.name].costates(fractions)[:, [columns[node] for node in nodes]]

        return self._over_time(state, times, read)

    def mesh(self, phase: Phase | str | None = None) -> np.ndarray:
        """The times at which segments meet.

        Args:
            phase: A phase or its name. By default all phases.

        Returns:
            The rising times, with those of the ends.

        Raises:
            ModelError: If there is no such phase.

        Example:
            >>> solution.mesh("move")[[0, -1]]
            array([0., 1.])
        """
        phases = {record.name: record for record in self._model.phases}
        name = getattr(phase, "name", phase)
        if name is not None and name not in phases:
            raise ModelError(f"The solution has no phase '{name}'. {choices(name, phases)}")
        times = []
        for record in phases.values() if name is None else [phases[name]]:
            (start, end), knots = self._outline.span(record), self._outline.arcs[record.name].controls.breaks
            times.append(start * (1 - knots) + end * knots)
        return np.unique(np.concatenate(times))

    def arcs(self, phase: Phase | str | None = None) -> list[tuple[float, float, str]]:
        """The arcs that the indirect method found.

        Args:
            phase: A phase or its name. By default all phases.

        Returns:
            The start, the end and the kind of each arc, such as "free", "u max", "u singular" or "path 0".

        Raises:
            ModelError: If there is no such phase, or this is not the solution of a `Problem` by `Indirect`.

        Example:
            >>> vms.solve(problem, vms.Indirect(), guess=solution).arcs()
            [(0.0, 1.0, 'free')]
        """
        found = self._outcome.settings.get("arcs")
        if found is None:
            raise ModelError("Only a Problem solved with vms.Indirect() has arcs. Pass this solution as its guess.")
        self.mesh(phase)
        name = getattr(phase, "name", phase)
        return [(start, end, text) for key in found if name in (None, key) for start, end, text in found[key]]

    def sensitivity(self, parameter: Vector | Scalar | str) -> Any:
        """The derivative of the optimal objective with respect to a parameter. It needs no further solve.

        Args:
            parameter: A parameter, or its name.

        Returns:
            A float, or an array in the parameter's shape, for the objective with the sign that it was declared with.

        Raises:
            ModelError: If it is not a parameter, or the solve did not converge.

        Example:
            >>> round(solution.sensitivity("distance"), 4)
            4.0
        """
        nodes, shape, _ = self._candidates(parameter)[0]
        if not all(isinstance(node, Symbol) and node.role == "parameter" for node in nodes):
            names = [quantity.name for quantity in self._model.parameters]
            raise ModelError(f"'{parameter}' is not a parameter. {choices(str(parameter), names)}")
        if not self.converged:
            raise ModelError("Sensitivities hold only at an optimum, and this solve did not converge.")
        result = np.reshape([self._outcome.sensitivities[repr(node)] for node in nodes], shape)
        return result if shape else float(result)

    def verify(self) -> Verification:
        """Propagate the control again with SciPy's integrator, and check the result between the nodes too.

        Returns:
            A `Verification`, which is true if it passed. Printed, it names the failures.

        Raises:
            ModelError: If the solution was loaded from a file, and its model calls an `external` function.

        Example:
            >>> report = solution.verify()
            >>> report.passed, report.failures
            (True, [])
        """
        outcome, settings = self._outcome, self._outcome.settings
        if self._inspection is None:
            self._inspection = Inspection(self._trajectory, outcome.accuracy, settings.get("stiff", ()))
        # H has no slope at a corner, so a model that was solved with slacks brings its figures with it. A mission
        # that was solved in other coordinates has the costates of another problem.
        as_stated = settings.get("method") == "shooting" or "arcs" in settings
        examined = self.converged and as_stated and "optimality" not in settings
        precision = max(outcome.accuracy, settings.get("tolerance", 0.0)) if examined else None
        report = self._inspection.report(outcome.second_order, precision)
        shortfall = self.message if self.accurate is False else ""
        return replace(report, accurate=self.accurate, shortfall=shortfall, **settings.get("optimality", {}))

    def final_state_from(self, initial: ArrayLike) -> np.ndarray:
        """Where the first phase ends if its controls are kept, and it starts from another state.

        Args:
            initial: The components of its states, in the order of their declaration.

        Returns:
            The same components at its end. They are NaN if the propagation fails.

        Raises:
            ModelError: If the state has another size.

        Example:
            >>> solution.final_state_from([0.5]).round(4)
            array([2.5])
        """
        phase, state = self._model.phases[0], np.asarray(initial, dtype=float)
        if state.shape != (len(phase.x),):
            raise ModelError(f"Phase '{phase.name}' has {len(phase.x)} state components; got shape {state.shape}.")
        stiff = phase.name in self._outcome.settings.get("stiff", ())
        propagation = PhasePropagator(self._trajectory, phase, 1e-12, 5000, stiff).propagate_compiled(state)
        return propagation.arrivals[-1, : len(state)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution and its problem to one file, which `vms.load` reads.

        Args:
            path: The file, a NumPy .npz archive. An older one is replaced whole or not at all.

        Raises:
            OSError: If it cannot be written.

        Example:
            >>> solution.save("move.npz")
        """
        write(self._trajectory, self._outcome, path)

    def plot(self, path: str | os.PathLike[str] | None = None, *, costates: bool = False) -> Figure:
        """Draw each state and control against time.

        Args:
            path: The image file to write. Without it the figure goes to pyplot, for `plt.show()` or a notebook.
            costates: Whether to draw the costates too.

        Returns:
            The Matplotlib figure.

        Raises:
            OSError: If the file cannot be written.

        Example:
            >>> [axes.get_ylabel() for axes in solution.plot("move.png", costates=True).axes]
            ['x', 'u', 'costate of x']
        """
        from vms.solution.plots import plot_histories

        return plot_histories(self._trajectory, path, costates)


def from_parts(header: dict[str, Any], arrays: Any, functions: Sequence[Any] = ()) -> Solution:
    """The solution that `encoded` took apart."""
    return Solution(*decoded(header, arrays, functions))
