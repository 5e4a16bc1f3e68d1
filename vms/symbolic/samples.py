"""Values at given times inside a phase."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from vms._errors import model_error
from vms.symbolic.expr import Expr, Symbol, constant
from vms.symbolic.graph import substitute, symbols


class Sample(Symbol):
    """The state or control `source` at `time`. Get one from `sample_of`, so that each pair has one symbol."""

    __slots__ = ("source", "time")

    def __init__(self, source: Symbol, time: float) -> None:
        super().__init__(f"{source.name}.at({time!r})", "sample", source.phase, source.owner)
        self.source, self.time = source, time

    def __reduce_ex__(self, protocol: Any) -> Any:
        return sample_of, (self.source, self.time)


# A sample keeps its source alive, so the source's id is a safe key.
_SAMPLES: weakref.WeakValueDictionary[tuple[int, float], Sample] = weakref.WeakValueDictionary()


def sample_of(source: Symbol, time: float) -> Sample:
    return _SAMPLES.setdefault((id(source), time), Sample(source, time))


def _checked_times(times: Any) -> list[float]:
    try:
        if np.asarray(times).dtype.kind not in "iufO" or np.ma.is_masked(times):
            raise TypeError
        instants = np.array(times, dtype=float)
    except (TypeError, ValueError):
        raise model_error(
            f"The times of .at() must be numbers, none of them masked; got {times!r}. For a time that the solver "
            "chooses, end a phase there and use .final."
        ) from None
    if not np.isfinite(instants).all():
        raise model_error("The times of .at() must be finite. Drop the rows that have none.")
    return (instants.ravel() + 0.0).tolist()


def at_times(outputs: Sequence[Expr], times: Any) -> list[Expr]:
    """The values of `outputs` at `times` inside their phase: all outputs at the first time, then at the next."""
    running, found = [symbol for symbol in symbols(outputs) if symbol.ends], []
    if len(phases := sorted({symbol.phase for symbol in running})) > 1:
        raise model_error(f"The expression mixes phases {phases}. Use .at() on one phase at a time.")
    for time in _checked_times(times):
        found += substitute(outputs, {s: constant(time) if s.role == "time" else sample_of(s, time) for s in running})
    return found
