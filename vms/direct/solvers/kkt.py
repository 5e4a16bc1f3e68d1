"""Uses of the KKT matrix: projection on the constraints, multipliers, and the curvature test.

The NLP's frontal solver factors it. Where the front is too wide, a sparse Cholesky factor serves instead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from vms.direct.solvers.cholesky import factorize
from vms.direct.solvers.frontal.solver import TooWide
from vms.direct.solvers.interior.newton import newton_system_of
from vms.direct.solvers.runs import Iterate
from vms.direct.transcription.nlp import Nlp

_REGULARISATION = 1e-11
_ROUNDING = 1e-13
_PENALTY = 1e8
CURVATURE_SLACK = 1e-5
_DENSE_ROW = 200
_PIVOT_THRESHOLD = 1e-4


def _room(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.clip(np.minimum(values - lower, upper - values), 0, 1)


def _inverse(nlp: Nlp, slopes: np.ndarray, diagonal: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
    """A solver for [0, Jᵀ; J, 0] + diag(`diagonal`), with `slopes` as J. It holds until the next factoring."""
    try:
        system = newton_system_of(nlp)
        system.jacobian[:], system.hessian[:], system.diagonal[:] = slopes, 0, diagonal
        if system.factor(_PIVOT_THRESHOLD) is None:
            return None
    except TooWide:
        from scipy import sparse

        (rows, columns), every = nlp.jacobian_structure, np.arange(len(diagonal))
        places = np.concatenate([rows + nlp.size, columns, every]), np.concatenate([columns, rows + nlp.size, every])
        factor = factorize(sparse.csc_matrix((np.concatenate([slopes, slopes, diagonal]), places)))
        return factor.solve if factor else None

    def solve(right: np.ndarray) -> np.ndarray:
        answer = right.copy()
        system.solve(answer, refined=False)
        return answer

    return solve


def _least_squares(
    nlp: Nlp, x: np.ndarray, freedom: np.ndarray, give: np.ndarray
) -> Callable[..., tuple[np.ndarray, np.ndarray]] | None:
    """A solver of dx / freedom + Jᵀ λ = −g, J dx − give × λ = −c."""
    weights, (rows, columns), n = np.sqrt(freedom), nlp.jacobian_structure, nlp.size
    slopes = nlp.jacobian(x) * weights[columns]
    if not np.isfinite(slopes.sum() + give.sum()):
        return None
    inverse = _inverse(nlp, slopes, np.concatenate([np.ones(n), -give - _REGULARISATION]))
    if inverse is None:
        return None

    def solve(gradient: np.ndarray, violations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        right = -np.concatenate([weights * gradient, violations])
        answer = inverse(right)
        # Refinement takes out what the regularisation put in.
        for _ in range(2):
            step, multipliers = answer[:n], answer[n:]
            upper = step + np.bincount(columns, slopes * multipliers[rows], n)
            lower = np.bincount(rows, slopes * step[columns], len(give)) - give * multipliers
            answer += inverse(right - np.concatenate([upper, lower]))
        return weights * answer[:n], answer[n:]

    return solve


def _near_solution(nlp: Nlp, x: np.ndarray) -> Callable[..., tuple[np.ndarray, np.ndarray]] | None:
    """Weighted by the distances to the bounds, so what is on a bound stays there and takes up the residual."""
    return _least_squares(nlp, x, _room(x, nlp.x_lower, nlp.x_upper), _room(nlp.functions(x)[1:], nlp.lower, nlp.upper))


def polished(nlp: Nlp, x: np.ndarray, step_for: Callable[[np.ndarray], np.ndarray] | None = None) -> np.ndarray:
    """One Newton step that takes a solution's defects down to rounding, which a long propagation needs.

    `step_for` takes the violations to that step, for a solver that has a factor at hand.
    """
    violations, equalities = nlp.violations(x), nlp.lower == nlp.upper
    before = abs(violations)
    defect = before[equalities].max(initial=0)
    if not defect > _ROUNDING:
        return x
    if step_for:
        step = step_for(violations)
    elif solve := _near_solution(nlp, x):
        step = solve(np.zeros(nlp.size), violations)[0]
    else:
        return x
    trial = np.minimum(np.maximum(x + step, nlp.x_lower), nlp.x_upper)
    after = abs(nlp.violations(trial))
    better = after[equalities].max() < defect and after.max() < 10 * before.max()
    return trial if better else x


def projected(nlp: Nlp, x: np.ndarray, steps: int, tolerance: float) -> Iterator[np.ndarray]:
    """Yield points ever nearer to the constraints, by the shortest Levenberg-Marquardt steps from `x`."""
    violations, damping = nlp.violations(x), 1.0
    for _ in range(steps):
        if abs(violations).max(initial=0) < tolerance or damping > 1e12:
            return
        downhill = -nlp.weighted_gradients(x, violations)
        blocked = np.where(downhill > 0, nlp.x_upper - x, x - nlp.x_lower)
        slack = (nlp.lower < nlp.upper) & (violations == 0)
        solve = _least_squares(nlp, x, np.clip(10 * blocked, 0, 1), np.where(slack, 1e6, damping))
        if solve is None:
            return
        trial = x + np.clip(solve(np.zeros(nlp.size), violations)[0], 0.9 * (nlp.x_lower - x), 0.9 * (nlp.x_upper - x))
        after = nlp.violations(trial)
        if np.linalg.norm(after) < np.linalg.norm(violations):
            x, violations, damping = trial, after, damping / 4
        else:
            damping *= 5
        yield x


def with_multipliers(nlp: Nlp, x: np.ndarray) -> Iterate | None:
    """Least-squares estimates of the multipliers at `x`, which start IPOPT warm on any mesh."""
    solve = _near_solution(nlp, x)
    if solve is None:
        return None
    gradient = nlp.gradient(x)
    multipliers = solve(gradient, np.zeros(len(nlp.lower)))[1]
    residual = gradient + nlp.weighted_gradients(x, multipliers)
    if not np.isfinite(residual).all():
        return None
    return Iterate(x, multipliers, np.maximum(residual, 0), np.maximum(-residual, 0))


def typical_curvature(hessian: np.ndarray, gradient: np.ndarray) -> float:
    """A downward curvature counts as flat if it is less than CURVATURE_SLACK times this."""
    return max(abs(hessian).max(initial=0), 1e-3 * abs(gradient).max(initial=0))


def is_minimum(nlp: Nlp, iterate: Iterate) -> bool | None:
    """Whether the Lagrangian curves upwards, or is flat, along every direction that the constraints allow.

    That holds if its Hessian plus a large multiple of JᵀJ is positive definite. An inequality counts by its
    multiplier over its slack, as in IPOPT's own steps. None if the test cannot be made.
    """
    x = iterate.x
    curvatures = nlp.hessian(x, iterate.multipliers, 1.0)
    if not curvatures.any():
        return True
    size = typical_curvature(curvatures, nlp.gradient(x))

    def stiffness(multipliers: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return np.minimum(abs(multipliers) / np.maximum(distance, 1e-100) / size, _PENALTY)

    diagonal = stiffness(iterate.lower_multipliers, x - nlp.x_lower) + stiffness(
        iterate.upper_multipliers, nlp.x_upper - x
    )
    weights = stiffness(iterate.multipliers, _room(nlp.functions(x)[1:], nlp.lower, nlp.upper))
    weights[nlp.lower == nlp.upper] = _PENALTY
    rows, slopes, largest = nlp.jacobian_structure[0], nlp.jacobian(x), np.ones(len(weights))
    np.maximum.at(largest, rows, abs(slopes))
    slopes = slopes * (np.sqrt(weights) / largest)[rows]
    curvatures, diagonal = curvatures / size, diagonal + CURVATURE_SLACK
    if not np.isfinite(curvatures.sum() + slopes.sum() + diagonal.sum()):
        return None
    try:
        system = newton_system_of(nlp)
        system.jacobian[:], system.hessian[:] = slopes, curvatures
        # H + JᵀJ is the Schur complement of −I in [H, Jᵀ; J, −I].
        system.diagonal[: nlp.size], system.diagonal[nlp.size :] = diagonal, -1
        excess = system.factor(_PIVOT_THRESHOLD)
    except TooWide:
        return _has_cholesky_factor(nlp, curvatures, diagonal, slopes)
    return None if excess is None else excess <= 0


def _has_cholesky_factor(nlp: Nlp, curvatures: np.ndarray, diagonal: np.ndarray, slopes: np.ndarray) -> bool | None:
    """For H + diag(`diagonal`) + JᵀJ, from the entries of H and J."""
    from scipy import sparse

    rows, columns = nlp.jacobian_structure
    # A dense row would fill JᵀJ. As a border it adds one negative pivot instead.
    dense = np.bincount(rows, minlength=len(nlp.lower)) > _DENSE_ROW
    inside, total = ~dense[rows], nlp.size + int(np.count_nonzero(dense))
    rest = sparse.csr_array((slopes[inside], (rows[inside], columns[inside])), shape=(len(nlp.lower), total))
    first, second = nlp.hessian_structure
    entries = np.append(curvatures / np.where(first == second, 2, 1), slopes[~inside])
    first, second = (
        np.append(first, (nlp.size - 1 + np.cumsum(dense))[rows[~inside]]),
        np.append(second, columns[~inside]),
    )
    entries = np.concatenate([entries, entries, diagonal, -np.ones(total - nlp.size)])
    places = np.concatenate([first, second, np.arange(total)]), np.concatenate([second, first, np.arange(total)])
    factor = factorize(sparse.csc_array((entries, places), shape=(total, total)) + rest.T @ rest)
    return None if factor is None else factor.negative_pivots <= total - nlp.size
