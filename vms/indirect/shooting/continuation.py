"""Newton's method and continuation on a shooting function, along a straight line of its parameters.

A point is w = (z, τ). Newton's steps keep to a plane: τ fixed in discrete continuation, and the plane
across the tangent in arc-length continuation, which therefore passes folds.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from vms._deadline import check_deadline
from vms.indirect.shooting.residuals import Shot

# Newton's step, relative to the scales, below which a point is on the path, over the integration's tolerance.
_ON_PATH = 1e3
# A step this short that gains nothing is down to the noise of the integration.
_NOISE = 1e-6
# With rows and columns of size 1, a singular value well below this counts as zero.
_RANK_LEVEL = 1e-10
_CORRECTIONS = 8
_MOST_STEPS = 400
# Below this step, discrete continuation gives way to arc length, or gives up.
_FOLD_STEP = 2e-3
_SMALLEST_STEP = 1e-7
# The cosine of the sharpest turn of the tangent that a step of ordinary length may make.
_SHARPEST_TURN = 0.7

AnyShot = TypeVar("AnyShot", bound=Shot)


class Stalled(Exception):
    """A continuation could go no further than `shot`, `share` of the way."""

    def __init__(self, shot: Shot, share: float) -> None:
        super().__init__(f"stalled {share:.1%} of the way")
        self.shot, self.share = shot, share


@dataclass(frozen=True, eq=False)
class _Point(Generic[AnyShot]):
    w: np.ndarray
    shot: AnyShot
    solve: Callable[[np.ndarray], np.ndarray]
    iterations: int

    @property
    def tangent(self) -> np.ndarray:
        """Along the path, to the side of the plane's normal."""
        return self.solve(np.append(np.zeros(len(self.shot.residuals)), 1))


def _fixed(z: np.ndarray) -> np.ndarray:
    """The normal of a plane on which τ is constant."""
    return np.append(np.zeros(len(z)), 1)


def _least_squares(matrix: sparse.sparray) -> Callable[[np.ndarray], np.ndarray]:
    """The shortest x that best meets matrix x = b, from a sparse system that does not square the condition number."""
    rows, columns = matrix.shape
    blocks = [[_RANK_LEVEL * sparse.eye_array(rows), matrix], [matrix.T, -_RANK_LEVEL * sparse.eye_array(columns)]]
    factors = splu(sparse.block_array(blocks, format="csc"))
    return lambda b: factors.solve(np.append(b, np.zeros(columns)))[rows:]


class _Line(Generic[AnyShot]):
    """residuals(z, the start's parameters + τ change) = (1 − τ) offset."""

    def __init__(
        self, start: AnyShot, change: np.ndarray, offset: np.ndarray | float, watch: Callable[[AnyShot], None]
    ):
        self.start, self.shooter, self.change, self.offset, self.watch = start, start.shooter, change, offset, watch

    def scales(self, w: np.ndarray) -> np.ndarray:
        # With many segments, a norm that still weighs τ as much as one state.
        return np.append(self.shooter.scales(w[:-1]) * np.sqrt(self.shooter.segments), 1)

    def _shoot(self, w: np.ndarray) -> AnyShot | None:
        check_deadline()
        return self.start.of(self.shooter, w[:-1], self.start.parameters + w[-1] * self.change)

    def _factor(self, shot: Shot, normal: np.ndarray) -> Callable[[np.ndarray], np.ndarray] | None:
        by_z, by_parameters = shot.jacobians
        column = (by_parameters @ self.change + self.offset)[:, None]
        if sparse.issparse(by_z):
            matrix = sparse.vstack([sparse.hstack([by_z, sparse.coo_array(column)]), sparse.coo_array(normal[None])])
            with contextlib.suppress(RuntimeError):
                if np.isfinite(matrix.data).all():
                    return _least_squares(matrix) if self.shooter.redundant else splu(matrix.tocsc()).solve
            return None
        lu, pivots, singular = linalg.lapack.dgetrf(np.vstack([np.hstack([by_z, column]), normal]))
        return None if singular or not np.isfinite(lu).all() else lambda b: linalg.lapack.dgetrs(lu, pivots, b)[0]

    def corrected(
        self, w: np.ndarray, normal: np.ndarray, tolerance: float, iterations: int, least_damping: float
    ) -> _Point[AnyShot] | None:
        """Damped by Deuflhard's test: the next step, with the old Jacobian, must be shorter."""
        shot, damping = self._shoot(w), 1.0
        for iteration in range(iterations + 1):
            solve = None if shot is None else self._factor(shot, normal)
            if shot is None or solve is None:
                return None
            self.watch(shot)
            scales = self.scales(w)
            step = solve(np.append((1 - w[-1]) * self.offset - shot.residuals, 0))
            size = np.linalg.norm(step / scales)
            here = _Point(w, shot, solve, iteration)
            if size < tolerance and abs(shot.residuals - (1 - w[-1]) * self.offset).max() < 1e3 * tolerance:
                return here
            damping = min(1.0, 4 * damping)
            while True:
                w = here.w + damping * step
                shot = self._shoot(w)
                if shot is not None:
                    after = solve(np.append((1 - w[-1]) * self.offset - shot.residuals, 0))
                    if np.linalg.norm(after / scales) < (1 - damping / 4) * size:
                        break
                if size < _NOISE and abs(here.shot.residuals - (1 - here.w[-1]) * self.offset).max() < 10 * _NOISE:
                    return here
                damping /= 2
                if damping < least_damping:
                    return None
        return None

    def on_path(self, w: np.ndarray, normal: np.ndarray) -> _Point[AnyShot] | None:
        return self.corrected(w, normal, _ON_PATH * self.shooter.tolerance, _CORRECTIONS, 0.25)


def newton(
    start: AnyShot, watch: Callable[[AnyShot], None], tolerance: float = 0.0, iterations: int = 25,
    least_damping: float = 1 / 64,
) -> AnyShot | None:  # fmt: skip
    """A zero of the shooting function near `start`, or None."""
    line, tolerance = _Line(start, 0 * start.parameters, 0.0, watch), tolerance or _ON_PATH * start.shooter.tolerance
    with np.errstate(all="ignore"):
        point = line.corrected(np.append(start.z, 1), _fixed(start.z), tolerance, iterations, least_damping)
    return None if point is None else point.shot


def path(
    start: AnyShot, last: np.ndarray, watch: Callable[[AnyShot], None], kind: str | None = None, step: float = 0.25,
    longest: float = 1.0,
) -> Iterator[AnyShot]:  # fmt: skip
    """Yield solutions from the parameters of `start` to `last`; raise Stalled if there is no way on.

    If `start` is no solution, its residuals shrink to zero on the way. `kind` is "discrete", "arc-length", or
    None for discrete steps until they stall. `longest` limits a step in τ.
    """
    line = _Line(start, last - start.parameters, start.residuals, watch)
    with np.errstate(all="ignore"):
        point = line.on_path(np.append(start.z, 0), _fixed(start.z))
    if point is None:
        raise Stalled(start, 0.0)
    by_arc, furthest = kind == "arc-length", point
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            scales, tangent = line.scales(point.w), point.tangent
            tangent = tangent / (np.linalg.norm(tangent / scales) if by_arc else tangent[-1])
            step = min(step, longest / max(abs(tangent[-1]), 1e-9))
            lands = point.w[-1] + 1.1 * step * tangent[-1] >= 1
            step = (1 - point.w[-1]) / tangent[-1] if lands else step
            normal = tangent / scales**2 if by_arc and not lands else _fixed(start.z)
            found = line.on_path(point.w + step * tangent, normal)
            if found and by_arc and step > _FOLD_STEP:
                ahead = found.tangent / scales
                found = found if ahead @ (tangent / scales) > _SHARPEST_TURN * np.linalg.norm(ahead) else None
        if found is None or (found.w[-1] > 1 and not lands):
            step /= 2.5
            if step < _FOLD_STEP and kind is None and not by_arc:
                by_arc, step = True, min(step * float(np.linalg.norm(tangent / scales)), 0.5)
            if step < _SMALLEST_STEP:
                break
            continue
        point = found
        furthest = max(furthest, point, key=lambda candidate: candidate.w[-1])
        yield point.shot
        if lands:
            return
        if point.w[-1] < -0.5:
            break
        step *= (3, 3, 2, 1.5, 1.1, 0.9)[min(point.iterations, 5)]
    raise Stalled(furthest.shot, float(furthest.w[-1]))
