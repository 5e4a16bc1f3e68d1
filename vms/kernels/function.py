"""A formula of the user's at many points, with its Jacobian."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from vms._errors import model_error
from vms.kernels.pointwise import Compiled
from vms.symbolic import Symbol, flatten, vector
from vms.symbolic.evaluate import Formulas
from vms.symbolic.types import Scalar, Vector


class Function:
    """A formula that is written for one point, and is evaluated or differentiated at many.

    Args:
        formula: A function of one vector that gives a number or a vector, written with NumPy as equations are.
        size: The length of its argument.

    Example:
        >>> polar = vms.Function(lambda x: [x[0] * np.cos(x[1]), x[0] * np.sin(x[1])], size=2)
        >>> polar([[1, 0], [2, np.pi]]).round(9)
        array([[ 1.,  0.],
               [-2.,  0.]])
    """

    def __init__(self, formula: Callable[[np.ndarray], Vector | Scalar], size: int) -> None:
        self._inputs = [Symbol(f"x[{k}]") for k in range(size)]
        self._outputs = flatten(formula(vector(self._inputs)))
        self._formulas = Formulas(self._outputs)

    def _checked(self, points: ArrayLike) -> np.ndarray:
        array = np.asarray(points, dtype=float)
        if array.shape[-1:] != (len(self._inputs),):
            raise model_error(f"The function takes points of {len(self._inputs)} numbers; got shape {array.shape}.")
        return array

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """The outputs, in a last axis that takes the place of the points' own."""
        array = self._checked(points)
        values = dict(zip(self._inputs, np.moveaxis(array, -1, 0), strict=True))
        return self._formulas(values.__getitem__, array.shape[:-1])

    @functools.cached_property
    def _compiled(self) -> Compiled:
        return Compiled(self._outputs, self._inputs)

    def linearised(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The values and the exact Jacobians, by code that is compiled at the first call.

        Args:
            points: Of shape (..., size).

        Returns:
            Arrays of the shapes (..., outputs) and (..., outputs, size).

        Raises:
            ModelError: If the points have another size.

        Example:
            >>> polar.linearised([2, 0])[1] + 0
            array([[1., 0.],
                   [0., 2.]])
        """
        array = self._checked(points)
        values, slopes = self._compiled(array.reshape(-1, array.shape[-1]))
        return values.reshape(*array.shape[:-1], -1), slopes.reshape(*array.shape[:-1], *slopes.shape[1:])
