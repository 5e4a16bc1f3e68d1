"""`missions.proximity`."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from typing import Any

from vms import Progress
from vms._deadline import OutOfTime, check_time_limit, limit_reached, time_limit
from vms._errors import ConvergenceError, ModelError
from vms.missions.relative_motion.approach import Approach
from vms.missions.relative_motion.reading import read_proximity
from vms.missions.relative_motion.scenario import Scenario
from vms.missions.relative_motion.search import Search


def proximity(
    mission: str | os.PathLike[str] | Mapping[str, Any],
    *,
    progress: Callable[[Progress], None] | None = None,
    time_limit_s: float | None = None,
) -> Approach:
    """Plan the cheapest close approach to a target on a circular or elliptic orbit, in its LVLH frame.

    The burns are impulses, at free or given times, or finite. The chaser may be held inside a corridor, outside a
    sphere, and on drifts that are safe if its thrusters fail. docs/proximity.md has the keys and the method.

    Args:
        mission: The path of a TOML file such as `template("proximity")`, or a dict with the same keys. Positions and
            velocities are in m and m/s, on the axes of `astro.lvlh_state`.
        progress: A function, such as `print`, which is given a `vms.Progress` after each solve on a grid.
        time_limit_s: The seconds after which the search stops, with the best plan so far.

    Returns:
        An `Approach`, with `delta_v_m_s`, `verified`, `summary`, `burns`, `states`, `table`, `plot` and `write`. The
        summary has the miss and the margins in full two-body dynamics.

    Raises:
        ModelError: If a key is unknown, missing or wrong, or an end breaks a limit.
        ConvergenceError: If no plan meets the limits, or none was found in time. It names the limit.

    Example:
        >>> ends = {"start": {"position_m": [-1000, 0, 0]}, "end": {"position_m": [-100, 0, 0]}}
        >>> hop = missions.proximity({"target": {"a_km": 7000}, "approach": {"duration_s": 5400, **ends}})
        >>> print(f"{hop.delta_v_m_s:.2f} m/s", hop.verified)
        0.11 m/s True
    """
    began = time.perf_counter()
    check_time_limit(time_limit_s)
    if progress is not None and not callable(progress):
        raise ModelError(f"progress must be a function, such as print; got {progress!r}.")
    scenario = Scenario(read_proximity(mission))
    search = Search(scenario, progress)
    try:
        with time_limit(time_limit_s):
            burns, stop = search.run(), ""
    except OutOfTime:
        if time_limit_s is None:
            raise
        if search.best is None:
            raise ConvergenceError(f"{limit_reached(time_limit_s)} No plan met the limits by then.") from None
        burns, stop = search.best, f"{limit_reached(time_limit_s)} A cheaper plan may exist."
    return Approach(scenario, burns, stop, search.iterations, began)
