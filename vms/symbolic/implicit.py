"""Derivatives through linear systems: A x = b gives A dx = db − dA x, with the factors of A that x already has.

The sweeps of `derive` stop at the unknowns x, as if they were further inputs. Here the chain rule removes them again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from vms.symbolic import matrices
from vms.symbolic.expr import ONE, TRUE, ZERO, Expr, make
from vms.symbolic.graph import once_per_expression, ordered
from vms.symbolic.scalars import both, either, negated

Gradient = dict[int, Expr]
# The gradient of a weighted sum of nodes, from their weights.
Sweep = Callable[[Iterable[tuple[Expr, Expr]]], Gradient]

# With more terms than this in an entry and in all, a product is left to a loop in the kernel.
_MOST_TERMS_IN_ENTRY, _MOST_TERMS = 3, 500


def _conditions_of_use(outputs: Sequence[Expr], varying: Sequence[Expr]) -> dict[Expr, Expr]:
    """For each of the nodes, which come in order, the condition under which it lies in a chosen branch."""
    used: dict[Expr, Expr] = dict.fromkeys(outputs, TRUE)
    solved: set[Expr] = set()
    for node in varying:
        if node.op == "solve" or not solved.isdisjoint(node.args):
            solved.add(node)
    for node in reversed(varying):
        if node in solved and node in used:
            conditions = [used[node]] * len(node.args)
            if node.op == "where":
                conditions[1:] = both(used[node], node.args[0]), both(used[node], negated(node.args[0]))
            for arg, condition in zip(node.args, conditions, strict=True):
                known = used.setdefault(arg, condition)
                used[arg] = known if known is condition else either(known, condition)
    return used


@once_per_expression
def _slopes_by_inputs(solved: Expr, column: int) -> dict[frozenset[Expr], tuple[list[Expr], Expr | None]]:
    """Where a system keeps its derivatives: for a set of inputs, those that it varies with and dx in each."""
    return {}


class LinearSystem:
    """One right-hand side of a solve. `places` are the numbers under which gradients list its unknowns."""

    def __init__(self, solved: Expr, column: int, position: dict[Expr, int], first_place: int, used: Expr) -> None:
        self._solved, self._column, self._position, self._used = solved, column, position, used
        self._lu, self._transposed = solved.args[0], bool(solved.attribute[2])
        self._matrix, right = matrices.system_of(solved)
        size, columns = solved.attribute[:2]
        self._right = [row[column] for row in right]
        self._unknowns = [make("entry", solved, attribute=k * columns + column) for k in range(size)]
        self.places = range(first_place, first_place + size)
        for unknown, place in zip(self._unknowns, self.places, strict=True):
            position.setdefault(unknown, place)
        self._inputs: list[int] = []
        self._slopes: Expr | None = None

    def _residual(self, row: int, weight: Expr) -> list[tuple[Expr, Expr]]:
        """The terms of weight × (A x − b) in one row, with x held."""
        pairs = zip(self._matrix[row], self._unknowns, strict=True)
        return [(self._right[row], -weight), *((entry, weight * x) for entry, x in pairs if entry.op != "constant")]

    def _add(self, gradient: Gradient, terms: Iterable[tuple[int, Expr]]) -> None:
        for k, term in terms:
            # A system in a branch that is not chosen may be singular, and 0 × NaN is NaN.
            gradient[k] = gradient.get(k, ZERO) + make("where", self._used, term, ZERO)

    def eliminate_backwards(self, gradient: Gradient, sweep: Sweep) -> None:
        """For one output, a single solve with the transpose gives the derivatives in all inputs."""
        weights = [gradient.pop(place, ZERO) for place in self.places]
        adjoints = matrices.solved_vector(self._lu, weights, not self._transposed)
        slopes = sweep(pair for row in enumerate(adjoints) for pair in self._residual(*row))
        self._add(gradient, ((k, -slope) for k, slope in slopes.items()))

    def differentiate(self, sweep: Sweep, earlier: Sequence[LinearSystem], inputs: Sequence[Expr]) -> None:
        """Find dx for each input, given that of the systems on which this one depends."""
        # Each unknown may be the rate of a state, and callers differentiate rates one by one.
        behind = frozenset(filter(self._position.__contains__, ordered([self._solved], self._position)))
        stands_alone = all(self._position[node] < len(inputs) for node in behind)
        known = _slopes_by_inputs(self._solved, self._column) if stands_alone else {}
        if behind not in known:
            rows = [sweep(self._residual(k, ONE)) for k in range(len(self._right))]
            eliminate_forwards(rows, earlier)
            columns = sorted({k for row in rows for k in row})
            right = [[-row.get(k, ZERO) for k in columns] for row in rows]
            slopes = matrices.solution(self._lu, right, self._transposed) if columns else None
            known[behind] = [inputs[k] for k in columns], slopes
        self._inputs, self._slopes = [*map(self._position.__getitem__, known[behind][0])], known[behind][1]

    def eliminate_forwards(self, gradients: Sequence[Gradient]) -> None:
        """Needs `differentiate` first."""
        gradients = [gradient for gradient in gradients if not gradient.keys().isdisjoint(self.places)]
        weights = [[gradient.pop(place, ZERO) for place in self.places] for gradient in gradients]
        if self._slopes is None or not gradients:
            return
        terms = sum(weight is not ZERO for row in weights for weight in row)
        if terms > _MOST_TERMS_IN_ENTRY * len(weights) and terms * len(self._inputs) > _MOST_TERMS:
            products = matrices.entries(matrices.times_solution(weights, self._slopes))
        else:
            slopes = matrices.entries(self._slopes)
            products = [_combination(row, slopes) for row in weights]
        for gradient, product in zip(gradients, products, strict=True):
            self._add(gradient, zip(self._inputs, product, strict=True))


def _combination(weights: Sequence[Expr], rows: matrices.Rows) -> list[Expr]:
    result = [ZERO] * len(rows[0])
    for weight, row in zip(weights, rows, strict=True):
        if weight is not ZERO:
            result = [so_far + weight * item for so_far, item in zip(result, row, strict=True)]
    return result


def eliminate_forwards(gradients: Sequence[Gradient], systems: Sequence[LinearSystem]) -> None:
    for system in systems:
        system.eliminate_forwards(gradients)


def systems_in(outputs: Sequence[Expr], nodes: Sequence[Expr], position: dict[Expr, int]) -> list[LinearSystem]:
    """The systems among `nodes`, each after those on which it depends. Their unknowns are added to `position`."""
    used = _conditions_of_use(outputs, nodes)
    systems, place = [], max(position.values()) + 1
    for node in nodes:
        if node.op == "solve" and node in used:
            for column in range(node.attribute[1]):
                systems.append(LinearSystem(node, column, position, place, used[node]))
                place += node.attribute[0]
    return systems
