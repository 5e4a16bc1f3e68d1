"""Functions that cannot be traced, called from kernels and differentiated by central differences."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vms._errors import model_error
from vms.symbolic.arrays import as_array, is_symbolic, vector
from vms.symbolic.expr import Resource, make


class Callback:
    """A user's function together with the shapes of its arguments, seen as flat numbers in and out."""

    def __init__(self, function: Callable[..., Any], shapes: Sequence[tuple[int, ...]], size: int) -> None:
        self.function = function
        self.shapes = tuple(shapes)
        self.size = size

    def results(self, numbers: Sequence[float]) -> np.ndarray:
        """Call the function. A point that is not finite gives NaN without a call."""
        if not np.isfinite(numbers).all():
            return np.full(self.size, np.nan)
        arguments: list[Any] = []
        start = 0
        for shape in self.shapes:
            count = int(np.prod(shape)) if shape else 1
            arguments.append(np.reshape(numbers[start : start + count], shape) if shape else numbers[start])
            start += count
        try:
            results = np.asarray(self.function(*arguments), dtype=float).ravel()
        except OverflowError:
            # Compiled equations give infinity at such a trial point, and the solver shortens its step.
            return np.full(self.size, np.nan)
        if len(results) != self.size:
            name = getattr(self.function, "__name__", "The external function")
            raise model_error(f"{name} returned {len(results)} values. Pass size={len(results)} to vms.external.", "")
        return results


def external(function: Callable[..., Any], size: int | None = None, scale: Any = 1.0) -> Callable[..., Any]:
    """Wrap a smooth function of numbers, such as a call into another library, so that a model can use it.

    Its derivatives are central differences with the step 3e-5 × (abs(argument) + scale), and the rest of the model
    keeps exact ones. It runs in Python, so it is far slower than a traced expression or a `table`.

    Args:
        function: It takes numbers or arrays, and returns a number, or `size` of them.
        size: The length of its result, or None for a scalar.
        scale: The typical magnitude of its arguments: one number, or one for each argument.

    Returns:
        A function that takes numbers or expressions.

    Raises:
        ModelError: If `function` cannot be called. A wrong `size` or `scale` is found when it is used in a model.

    Example:
        >>> import math
        >>> gamma = vms.external(math.gamma)
        >>> vms.propagate(lambda t, x: gamma(3 + 0.5 * x[0]) * x, [0.0], 0, 1, order=1).transition.round(3)
        array([[7.389]])
    """
    if not callable(function):
        raise model_error(f"vms.external needs a function, got {function!r}.")
    resources: dict[tuple[Any, ...], Resource] = {}

    def traced(*arguments: Any) -> Any:
        if not is_symbolic(arguments):
            return function(*arguments)
        arrays = [as_array(argument) for argument in arguments]
        if np.shape(scale) not in ((), (len(arrays),)) or not np.all(np.asarray(scale) > 0):
            raise model_error(f"The scale of vms.external must be positive: one number, or {len(arrays)}.")
        shapes = tuple(array.shape for array in arrays)
        if shapes not in resources:
            name = getattr(function, "__name__", "external")
            resources[shapes] = Resource(name, Callback(function, shapes, size or 1))
        scales = np.repeat(np.broadcast_to(scale, len(arrays)), [array.size for array in arrays]) * 1.0
        nodes = [node for array in arrays for node in array.flat]
        results = [
            make("call", resources[shapes], *nodes, attribute=(k, size or 1, *scales.tolist()))
            for k in range(size or 1)
        ]
        return results[0] if size is None else vector(results)

    return traced
