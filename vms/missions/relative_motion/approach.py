"""The result that users hold: a plan, its checks and its files."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from vms import astro
from vms._errors import ModelError
from vms._files import replacing
from vms.missions.relative_motion.limits import Margin, least_margins
from vms.missions.relative_motion.motion import Burns, LinearMotion
from vms.missions.relative_motion.plots import plot_approach
from vms.missions.relative_motion.sampling import abort_drifts, path_times_s
from vms.missions.relative_motion.scenario import Scenario
from vms.missions.relative_motion.two_body import TwoBodyMotion
from vms.missions.results.csv_table import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY_KEYS = (
    "converged", "verified", "dynamics", "delta_v_m_s", "propellant_kg", "burns", "position_error_m",
    "velocity_error_m_s", "margins_m", "two_body_miss_m", "two_body_miss_m_s", "two_body_margins_m", "iterations",
    "seconds", "message",
)  # fmt: skip
_STATE_COLUMNS = "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"


def _breach(key: str, margin: Margin) -> str:
    failure = f", after a failure at {margin.failure_s:.6g} s" if key == "passive_safety" else ""
    return f"{key} by {-margin.margin_m:.3g} m at {margin.time_s:.6g} s{failure}"


class Approach:
    """A close approach, from `missions.proximity`. Vectors are on the target's LVLH axes, and times run from the start.

    The examples of its methods go on from this one.

    Attributes:
        name: The mission's.
        delta_v_m_s: The sum of the burns.
        verified: Whether the burns, propagated again in the mission's `dynamics`, reach the end and keep every limit
            at all times, to within its `tolerance_m`.

    Example:
        >>> ends = {"start": {"position_m": [-1000, 0, 0]}, "end": {"position_m": [-100, 0, 0]}}
        >>> file = {"target": {"a_km": 7000}, "approach": {"duration_s": 5400, **ends}, "impulses": {"count": 2}}
        >>> hop = missions.proximity(file)
        >>> hop.verified
        True
    """

    def __init__(self, scenario: Scenario, burns: Burns, stop: str, iterations: int, began: float) -> None:
        self._scenario, self._burns, self._stop, self._iterations = scenario, burns, stop, iterations
        self.name, self.delta_v_m_s = scenario.mission.name, float(scenario.sizes_m_s(burns.delta_v_m_s).sum())
        two_body = TwoBodyMotion(scenario.orbit, scenario.start, burns)
        self._two_body_miss = two_body.state(scenario.duration_s) - scenario.end
        self._two_body_margins = least_margins(scenario.limits, two_body)
        self._motion = two_body if scenario.is_two_body else LinearMotion(scenario.orbit, scenario.start, burns)
        self._margins = self._two_body_margins if scenario.is_two_body else least_margins(scenario.limits, self._motion)
        self._faults = [*self._found_faults()]
        self.verified = not self._faults
        self._seconds = time.perf_counter() - began

    def __repr__(self) -> str:
        return f"<Approach '{self.name}': {self.delta_v_m_s:.6g} m/s, {'' if self.verified else 'NOT '}verified>"

    def _breaches(self, margins: dict[str, Margin]) -> str:
        floor_m = -self._scenario.tolerance_m
        return " and ".join(_breach(key, margin) for key, margin in margins.items() if not margin.margin_m >= floor_m)

    def _found_faults(self) -> Iterator[str]:
        scenario, burns = self._scenario, self._burns
        if not (miss_m := scenario.miss_m(self._motion.states(scenario.duration_s))) <= scenario.tolerance_m:
            yield f"The plan misses approach.end by {miss_m:.3g} m."
        if breaches := self._breaches(self._margins):
            sampled = scenario.mission.approach.sample_step_s
            remedy = " That is between the samples: remove approach.sample_step_s, or raise approach.tolerance_m."
            yield f"The plan breaks {breaches}.{remedy if sampled else ''}"
        sizes_m_s = np.linalg.norm(scenario.by_thruster(burns.delta_v_m_s), axis=-1).max(axis=-1)
        if (factor := (sizes_m_s / scenario.capacities_m_s(burns)).max()) > 1 + 1e-5:
            yield f"A burn is {factor:.6g} times what the thrusters give."

    def _notes(self) -> Iterator[str]:
        scenario = self._scenario
        miss_m, breaches = np.linalg.norm(self._two_body_miss[:3]), self._breaches(self._two_body_margins)
        if not scenario.is_two_body and (breaches or miss_m > scenario.tolerance_m):
            yield (
                f"In two-body dynamics these burns miss by {miss_m:.4g} m{', and break ' * bool(breaches)}{breaches}. "
                'To correct them, set approach.dynamics = "two-body".'
            )
        if depth_m := scenario.unsafe_drift_m(scenario.start, 0.0):
            yield f"If the first impulse fails, the drift from approach.start breaks passive_safety by {depth_m:.3g} m."

    def summary(self) -> dict[str, Any]:
        """The figures that `vms solve --json` prints.

        Returns:
            The keys converged, verified, dynamics, delta_v_m_s, propellant_kg, burns (their number), iterations,
            seconds and message. position_error_m, velocity_error_m_s and margins_m are those in the mission's dynamics,
            and two_body_miss_m, two_body_miss_m_s and two_body_margins_m those in full two-body dynamics. A margin
            is the least distance from a limit, by its section's name, and is negative where that is broken.

        Example:
            >>> print(f"{hop.summary()['two_body_miss_m']:.0f} m")
            3 m
        """
        scenario, craft = self._scenario, self._scenario.mission.spacecraft
        error, fires = self._motion.states(scenario.duration_s) - scenario.end, self._burns.delta_v_m_s.any(axis=1)
        propellant_kg = None
        if craft.mass_kg and craft.isp_s:
            propellant_kg = float(-craft.mass_kg * np.expm1(-self.delta_v_m_s / (astro.G0_M_S2 * craft.isp_s)))
        values = (
            True,
            self.verified,
            scenario.mission.approach.dynamics,
            self.delta_v_m_s,
            propellant_kg,
            int(np.sum(fires if self._burns.are_impulses else np.diff(fires * 1, prepend=0) > 0)),
            *np.linalg.norm(error.reshape(2, 3), axis=1).tolist(),
            {key: margin.margin_m for key, margin in self._margins.items()},
            *np.linalg.norm(self._two_body_miss.reshape(2, 3), axis=1).tolist(),
            {key: margin.margin_m for key, margin in self._two_body_margins.items()},
            self._iterations,
            self._seconds,
            " ".join(filter(None, [*self._faults, self._stop, *self._notes()])) or "solved",
        )
        return dict(zip(SUMMARY_KEYS, values, strict=True))

    def burns(self) -> dict[str, np.ndarray]:
        """The columns of burns.csv. A finite burn is a run of rows, each with a constant acceleration on the LVLH axes.

        Returns:
            An array for each of time_s, duration_s (0 for an impulse), and dvx_m_s to dvz_m_s.

        Example:
            >>> hop.burns()["time_s"]
            array([   0., 5400.])
        """
        burns = self._burns
        rows = np.column_stack([burns.times_s, burns.durations_s, burns.delta_v_m_s])[burns.delta_v_m_s.any(axis=1)]
        return dict(zip(("time_s", "duration_s", "dvx_m_s", "dvy_m_s", "dvz_m_s"), rows.T, strict=True))

    def states(self, times_s: ArrayLike, failure_s: float | None = None) -> np.ndarray:
        """The chaser's position and velocity, in the mission's dynamics. At an impulse they are those just after it.

        Args:
            times_s: A number or an array, from 0 on. After the end the chaser drifts.
            failure_s: For an abort drift, the time after which nothing fires.

        Returns:
            An array of shape `(*times_s.shape, 6)`, in m and m/s.

        Raises:
            ModelError: If a time is negative or not finite.

        Example:
            >>> print(hop.states(5400)[0].round(3), hop.states(11000, failure_s=0)[0] > 0)
            -100.0 True
        """
        times_s, end_s = np.asarray(times_s, dtype=float), self._scenario.duration_s
        if not np.all(np.isfinite(times_s) & (times_s >= 0)) or not (failure_s is None or failure_s >= 0):
            raise ModelError(
                "times_s and failure_s are seconds from the start, so they must be finite and not negative."
            )
        return self._motion.states(times_s, np.minimum(times_s, end_s if failure_s is None else min(failure_s, end_s)))

    def table(self) -> dict[str, np.ndarray]:
        """The columns of trajectory.csv. An impulse is two rows at one time.

        Returns:
            An array for each of time_s, x_m to z_m, and vx_m_s to vz_m_s.

        Example:
            >>> print(hop.table()["x_m"][[0, -1]].round(3))
            [-1000.  -100.]
        """
        times_s, burns = path_times_s(self._scenario, self._burns), self._burns
        rows = np.column_stack([times_s, self._motion.states(times_s)])
        if burns.are_impulses:
            fires = burns.delta_v_m_s.any(axis=1)
            places = np.searchsorted(times_s, burns.times_s[fires])
            rows = np.insert(rows, places, rows[places] - np.pad(burns.delta_v_m_s[fires], ((0, 0), (4, 0))), axis=0)
        return dict(zip(("time_s", *_STATE_COLUMNS), rows.T, strict=True))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the approach with its burns, its limits and its abort drifts.

        Args:
            path: The image file to write. Without it the figure goes to pyplot, for `plt.show()` or a notebook.

        Returns:
            The Matplotlib figure.

        Example:
            >>> hop.plot("hop.png").axes[0].get_title()
            'In the orbital plane'
        """
        return plot_approach(self._scenario, self._motion, path)

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the burns, the trajectory, the abort drifts, the plot and the summary: all of them, or none.

        Args:
            folder: Where to write. It is made if need be, and an earlier result in it is replaced.

        Returns:
            The paths of the files.

        Example:
            >>> [path.name for path in hop.write("hop")]
            ['abort_drifts.csv', 'approach.png', 'burns.csv', 'summary.json', 'trajectory.csv']
        """
        drifts = np.vstack([np.zeros((0, 8)), *abort_drifts(self._scenario, self._motion)])
        tables = {
            "burns.csv": self.burns(),
            "trajectory.csv": self.table(),
            "abort_drifts.csv": dict(zip(("failure_s", "time_s", *_STATE_COLUMNS), drifts.T, strict=True)),
        }
        with replacing(folder, (*tables, "approach.png", "summary.json")) as (draft, written):
            for name, columns in tables.items():
                write_csv(draft / name, columns, np.column_stack([*columns.values()]))
            self.plot(draft / "approach.png")
            (draft / "summary.json").write_text(json.dumps(self.summary(), indent=2) + "\n", encoding="ascii")
        return written
