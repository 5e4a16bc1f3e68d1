"""The keys of a proximity file, and the checks that need nothing but the file."""

from __future__ import annotations

import itertools
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from vms.missions.spec.schema import BodyName, NotNegative, Positive, Section, Vector

MAX_IMPULSES = 500


def _not_zero(vector: list[float]) -> list[float]:
    if not any(vector):
        raise ValueError("a direction cannot be zero. Give one such as [-1, 0, 0], which is behind the target.")
    return vector


Direction = Annotated[Vector, AfterValidator(_not_zero)]


class Target(Section):
    center: BodyName = "earth"
    mu_km3_s2: Annotated[float, Field(ge=1e-12, le=1e12)] | None = None
    a_km: Annotated[float, Field(ge=1e-3, le=1e11)]
    e: Annotated[float, Field(ge=0, le=0.95)] = 0.0
    true_anomaly_deg: float = 0.0


class RelativeState(Section):
    position_m: Vector
    velocity_m_s: Vector = Field([0.0, 0.0, 0.0])


class Leg(Section):
    duration_s: Positive
    start: RelativeState
    end: RelativeState
    dynamics: Literal["linear", "two-body"] = "linear"
    tolerance_m: Annotated[float, Field(ge=1e-6)] | None = None
    sample_step_s: Annotated[float, Field(ge=1e-6)] | None = None


class Chaser(Section):
    mass_kg: Annotated[float, Field(gt=0, le=1e9)] | None = None
    thrust_n: Annotated[float, Field(ge=1e-12)] | None = None
    isp_s: Positive | None = None
    thrusters: Literal["steered", "axes"] = "steered"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (given := self._given("thrust_n", "isp_s")) and self.mass_kg is None:
            raise ValueError(f"mass_kg: missing. Add it, or remove {' and '.join(given)}.")
        return self


class Impulses(Section):
    times_s: Annotated[list[NotNegative], Field(min_length=1, max_length=MAX_IMPULSES)] | None = None
    count: Annotated[int, Field(ge=2, le=MAX_IMPULSES)] | None = None
    max_m_s: Annotated[float, Field(ge=1e-9)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self._given("times_s", "count")
        if len(given) > 1:
            raise ValueError("give only one of times_s and count.")
        if self.max_m_s and not given:
            raise ValueError("max_m_s needs times_s or count, since an impulse at a free time could be split.")
        for k, (earlier, later) in enumerate(itertools.pairwise(self.times_s or ()), start=1):
            if later <= earlier:
                raise ValueError(f"times_s must rise, but times_s[{k}] is {later:g} after {earlier:g}. Sort them.")
        return self


class Corridor(Section):
    half_angle_deg: Annotated[float, Field(gt=0, lt=90)]
    shape: Literal["cone", "pyramid"] = "cone"
    axis: Direction = Field([-1.0, 0.0, 0.0])
    apex_m: Vector = Field([0.0, 0.0, 0.0])
    from_s: NotNegative = 0.0


class KeepOut(Section):
    radius_m: Positive


class Plane(Section):
    normal: Direction
    distance_m: float


class PassiveSafety(Section):
    horizon_s: Positive
    radius_m: Positive | None = None
    plane: Plane | None = None
    until_s: NotNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self._given("radius_m", "plane")) > 1:
            raise ValueError("give only one of radius_m and plane.")
        return self


class ProximityMission(Section):
    name: str = "approach"
    target: Target
    approach: Leg
    spacecraft: Chaser = Chaser()
    impulses: Impulses | None = None
    corridor: Corridor | None = None
    keep_out: KeepOut | None = None
    passive_safety: PassiveSafety | None = None
