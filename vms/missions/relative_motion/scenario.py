"""A proximity file in numbers, and the refusals that need no solve."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from vms import astro
from vms._errors import ModelError
from vms.missions.relative_motion.limits import Limit, least_margins
from vms.missions.relative_motion.motion import Burns, LinearMotion, RelativeMotion
from vms.missions.relative_motion.orbit import TargetOrbit
from vms.missions.relative_motion.regions import Cone, HalfSpace, Region, Sphere, unit
from vms.missions.relative_motion.schema import ProximityMission
from vms.missions.relative_motion.two_body import TwoBodyMotion

MAX_ORBITS = 50
# Of the target's least radius. Beyond it the linear model is no guide.
_LARGEST_SEPARATION = 0.05


class Scenario:
    """`size_m` is a typical length, and `rate` a typical angular rate in rad/s."""

    def __init__(self, mission: ProximityMission) -> None:
        target, leg, craft = mission.target, mission.approach, mission.spacecraft
        self.mission, self.duration_s, self.is_two_body = mission, leg.duration_s, leg.dynamics == "two-body"
        mu = target.mu_km3_s2 or astro.body(target.center).mu_km3_s2
        anomaly = float(np.radians(target.true_anomaly_deg % 360))
        self.orbit = TargetOrbit(1e9 * mu, 1e3 * target.a_km, target.e, anomaly)
        self.start, self.end = (np.array([*end.position_m, *end.velocity_m_s]) for end in (leg.start, leg.end))
        self.acceleration_m_s2 = craft.thrust_n / craft.mass_kg if craft.thrust_n and craft.mass_kg else None
        self.max_impulse_m_s = mission.impulses.max_m_s if mission.impulses else None
        self._check_orbit()
        self._check_times()
        self.rate = max(self.orbit.mean_motion, 1 / self.duration_s)
        parts = np.reshape([self.start, self.end], (4, 3)) / np.array([1, self.rate] * 2)[:, None]
        self.size_m = max(float(np.linalg.norm(parts, axis=1).max()), 0.01)
        self.state_scales = self.size_m * np.repeat([1, self.rate], 3)
        usual_tolerance_m = max(1e-3, 1e-7 * self.size_m)
        self.tolerance_m = leg.tolerance_m or usual_tolerance_m
        # What the search aims for. A wide tolerance only changes what verification accepts.
        self.precision_m = min(self.tolerance_m, usual_tolerance_m) / 2
        self.limits = [*self._corridor_limits(), *self._keep_out_limits(), *self._safety_limits()]
        self._check_ends()

    def motion(self, burns: Burns) -> RelativeMotion:
        """In the dynamics in which the plan must hold."""
        kind = TwoBodyMotion if self.is_two_body else LinearMotion
        return kind(self.orbit, self.start, burns)

    def miss_m(self, state: np.ndarray) -> float:
        """The distance from the end state, with the velocity's error as the distance that it soon becomes."""
        error = state - self.end
        return float(max(np.linalg.norm(error[:3]), np.linalg.norm(error[3:]) / self.rate))

    def sizes_m_s(self, delta_v_m_s: np.ndarray) -> np.ndarray:
        """What each burn costs. Thrusters along the axes pay for each component."""
        return np.linalg.norm(delta_v_m_s, 1 if self.mission.spacecraft.thrusters == "axes" else 2, axis=-1)

    def by_thruster(self, vectors: np.ndarray) -> np.ndarray:
        """From (..., 3) to (..., thrusters, components). Each thruster has its own cost and its own limit."""
        return vectors[..., None] if self.mission.spacecraft.thrusters == "axes" else vectors[..., None, :]

    def capacities_m_s(self, burns: Burns) -> np.ndarray:
        """The most that a thruster gives in each burn."""
        if self.acceleration_m_s2:
            return self.acceleration_m_s2 * burns.durations_s
        return np.full(len(burns.times_s), self.max_impulse_m_s or np.inf)

    @cached_property
    def impulse_times_s(self) -> np.ndarray | None:
        """None if they are free, or the thrust is finite."""
        impulses = self.mission.impulses
        if impulses and impulses.count:
            return np.linspace(0, self.duration_s, impulses.count)
        return np.array(impulses.times_s) if impulses and impulses.times_s else None

    @cached_property
    def cone(self) -> Cone | None:
        corridor = self.mission.corridor
        if corridor is None:
            return None
        return Cone(np.array(corridor.apex_m), unit(corridor.axis), np.radians(corridor.half_angle_deg))

    def _corridor_limits(self) -> list[Limit]:
        corridor = self.mission.corridor
        if corridor is None or self.cone is None:
            return []
        regions = self.cone.pyramid() if corridor.shape == "pyramid" else [self.cone]
        return [Limit("corridor", region, corridor.from_s, self.duration_s) for region in regions]

    def _keep_out_limits(self) -> list[Limit]:
        keep_out, corridor = self.mission.keep_out, self.mission.corridor
        if keep_out is None:
            return []
        # For an end inside the sphere, the corridor is the way in.
        enters = np.linalg.norm(self.end[:3]) < keep_out.radius_m - self.precision_m
        last_s = corridor.from_s if corridor and enters else self.duration_s
        return [Limit("keep_out", Sphere(keep_out.radius_m), 0.0, last_s)] if last_s else []

    def _safety_limits(self) -> list[Limit]:
        safety, keep_out = self.mission.passive_safety, self.mission.keep_out
        if safety is None:
            return []
        region: Region
        if safety.plane:
            region = HalfSpace(unit(safety.plane.normal), safety.plane.distance_m)
        elif radius_m := safety.radius_m or (keep_out and keep_out.radius_m):
            region = Sphere(radius_m)
        else:
            raise ModelError("passive_safety: nothing says what is safe. Add radius_m or plane, or a [keep_out].")
        last_s = self.duration_s if safety.until_s is None else safety.until_s
        return [Limit("passive_safety", region, 0.0, last_s, safety.horizon_s)]

    def _check_orbit(self) -> None:
        target = self.mission.target
        periapsis_km, body = target.a_km * (1 - target.e), astro.body(target.center)
        if target.mu_km3_s2 is None and periapsis_km <= body.radius_km:
            raise ModelError(
                f"target.a_km: the periapsis, at {periapsis_km:g} km, is below the surface, at {body.radius_km:g} km. "
                "Give the semi-major axis, not the altitude."
            )
        for key, state in (("start", self.start), ("end", self.end)):
            if np.abs(state[:3]).max() > (largest_m := _LARGEST_SEPARATION * 1e3 * periapsis_km):
                raise ModelError(
                    f"approach.{key}.position_m: over {largest_m:,.0f} m from the target is no close approach. "
                    "Positions are relative to it, in metres. For a far transfer, use missions.impulsive."
                )
            if np.abs(state[3:]).max() > (fastest_m_s := 2 * largest_m * self.orbit.mean_motion):
                raise ModelError(
                    f"approach.{key}.velocity_m_s: over {fastest_m_s:,.4g} m/s is no close approach. "
                    "Velocities are relative to the target, in the turning frame."
                )

    def _check_times(self) -> None:
        mission, longest_s = self.mission, MAX_ORBITS * self.orbit.period_s
        safety, corridor = mission.passive_safety, mission.corridor
        if mission.impulses and self.acceleration_m_s2:
            raise ModelError("impulses: with spacecraft.thrust_n the burns are finite. Remove one of the two.")
        spans = {"approach.duration_s": self.duration_s, "passive_safety.horizon_s": safety and safety.horizon_s}
        for key, span_s in spans.items():
            if span_s and span_s > longest_s:
                raise ModelError(f"{key}: at most {MAX_ORBITS} orbits, or {longest_s:,.0f} s; got {span_s:g}.")
        if self.duration_s < (shortest_s := 1e-5 * self.orbit.period_s):
            raise ModelError(f"approach.duration_s: at least {shortest_s:.3g} s; got {self.duration_s:g}.")
        times = {
            "impulses.times_s": None if self.impulse_times_s is None else self.impulse_times_s[-1],
            "corridor.from_s": corridor and corridor.from_s,
            "passive_safety.until_s": safety and safety.until_s,
            "approach.sample_step_s": mission.approach.sample_step_s,
        }
        for key, time_s in times.items():
            if time_s and time_s > self.duration_s:
                raise ModelError(f"{key}: {time_s:g} s is beyond approach.duration_s, {self.duration_s:g} s. Lower it.")

    def _check_ends(self) -> None:
        places = {
            "corridor": "outside the corridor",
            "keep_out": "inside the keep_out sphere",
            "passive_safety": "inside the region that passive_safety forbids",
        }
        advice = {
            ("start", "corridor"): "Widen the corridor, or give corridor.from_s to leave time to reach it.",
            ("end", "keep_out"): "Shrink the sphere, or add a [corridor] as the way in.",
            ("end", "passive_safety"): "Shrink that, or give passive_safety.until_s to leave out the last stretch.",
        }
        for limit in self.limits:
            for key, state, time_s in (("start", self.start, 0), ("end", self.end, self.duration_s)):
                depth_m = -float(limit.region.margin_m(state[:3]))
                if limit.first_s <= time_s <= limit.last_s and depth_m > self.precision_m:
                    remedy = advice.get((key, limit.key), f"Move the {key}, or change [{limit.key}].")
                    raise ModelError(f"approach.{key} is {depth_m:.4g} m {places[limit.key]}. {remedy}")
        if self.acceleration_m_s2:
            self._check_end_drifts()

    def unsafe_drift_m(self, state: np.ndarray, time_s: float) -> float:
        """How far the drift from one state breaks passive safety, or 0."""
        safety = next((limit for limit in self.limits if limit.horizon_s and limit.last_s >= time_s), None)
        if safety is None:
            return 0.0
        start = self.orbit.fundamental_matrix(0.0) @ self.orbit.inverse_matrix(time_s) @ state
        drift = Limit(safety.key, safety.region, time_s, time_s + safety.horizon_s)
        depth_m = -least_margins([drift], LinearMotion(self.orbit, start, Burns.impulses_at([])))[safety.key].margin_m
        return depth_m if depth_m > self.precision_m else 0.0

    def _check_end_drifts(self) -> None:
        """Finite thrust changes a drift only gradually, so those of the two ends must be safe as they are."""
        for key, state, time_s, remedy in (
            ("start", self.start, 0.0, "Start from a safe drift, or shorten passive_safety.horizon_s."),
            ("end", self.end, self.duration_s, "Give passive_safety.until_s to leave out the last stretch."),
        ):
            if depth_m := self.unsafe_drift_m(state, time_s):
                raise ModelError(f"The drift from approach.{key} breaks passive_safety by {depth_m:.4g} m. {remedy}")
