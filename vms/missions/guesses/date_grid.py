"""Which dates, flight times and revolutions a scan looks at."""

from __future__ import annotations

import math
import numbers
import warnings
from dataclasses import dataclass

import numpy as np

from vms._errors import ModelError, choices

SAMPLINGS, ESTIMATES = ("grid", "sobol", "lhs"), ("shaping", "lambert")
MOST_CASES = 20_000_000
# Steps are at most Greco's, and shorter where the range would otherwise get fewer than so many.
_DATE_STEP_DAYS, _FLIGHT_STEP_DAYS, _FEWEST_STEPS = 10.0, 8.0, 40
_SAMPLES = 16_384


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `scan`."""

    sampling: str = "grid"
    date_step_days: float | None = None
    flight_step_days: float | None = None
    samples: int | None = None
    seed: int = 0
    max_revolutions: int | None = None
    estimate: str = "shaping"
    shortlist: int = 30

    def __post_init__(self) -> None:
        for name, valid in (("sampling", SAMPLINGS), ("estimate", ESTIMATES)):
            if getattr(self, name) not in valid:
                raise ModelError(f"Unknown {name} {getattr(self, name)!r}. {choices(getattr(self, name), valid)}")
        for name, least in (("samples", 1), ("seed", 0), ("max_revolutions", 0), ("shortlist", 1)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= least):
                raise ModelError(f"{name} must be a whole number, {least} or more; got {value!r}.")
        steps = [step for step in (self.date_step_days, self.flight_step_days) if step is not None]
        if not all(isinstance(step, numbers.Real) and 0 < float(step) < math.inf for step in steps):
            raise ModelError(f"A step must be a positive number of days; got {' and '.join(map(repr, steps))}.")
        if (self.samples is not None) if self.sampling == "grid" else steps:
            raise ModelError("A grid takes steps, while sobol and lhs take a number of samples. Give only the one.")


def check_size(cases: float) -> None:
    if cases > MOST_CASES:
        raise ModelError(
            f"The scan has {cases:.3g} cases, over the limit of {MOST_CASES:,} for one target. "
            "Use longer steps, fewer samples or revolutions, or shorter ranges."
        )


def pairs(
    settings: Settings, dates: tuple[float, float], flights: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Departure dates and flight times in days. On a grid, the flight time runs fastest."""
    lows, spans = np.array([dates[0], flights[0]]), np.array([dates[1] - dates[0], flights[1] - flights[0]])
    if settings.sampling != "grid":
        from scipy.stats import qmc

        check_size(count := settings.samples or _SAMPLES)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            shares = (qmc.Sobol if settings.sampling == "sobol" else qmc.LatinHypercube)(2, seed=settings.seed).random(
                count
            )
        return tuple((lows + shares * spans).T)
    usual = np.minimum([_DATE_STEP_DAYS, _FLIGHT_STEP_DAYS], np.where(spans > 0, spans / _FEWEST_STEPS, 1))
    usual = np.where(usual >= 0.75, np.round(usual), usual)
    steps = [settings.date_step_days or float(usual[0]), settings.flight_step_days or float(usual[1])]
    check_size(math.prod(span / step + 1 for span, step in zip(spans.tolist(), steps, strict=True)))
    axes = (
        low + np.minimum(step * np.arange(int(span / step + 1e-9) + 1), span)
        for low, span, step in zip(lows, spans, steps, strict=True)
    )
    date_grid, flight_grid = np.meshgrid(*axes, indexing="ij")
    return date_grid.ravel(), flight_grid.ravel()
