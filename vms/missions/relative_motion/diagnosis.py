"""Why an approach has no plan, from the slacks that stayed."""

from __future__ import annotations

from vms.missions.relative_motion.problem import GridOptimum
from vms.missions.relative_motion.scenario import Scenario

_REMEDIES = {
    "corridor": "Widen it, or begin it later with corridor.from_s",
    "keep_out": "Shrink the sphere",
    "passive_safety": "Shrink what it forbids, shorten its horizon_s, or end it sooner with passive_safety.until_s",
}


def impossible(scenario: Scenario, optimum: GridOptimum) -> str:
    """A sentence for each limit that the nearest plan breaks: by how much, what it conflicts with, and what to do."""
    mission, binding = scenario.mission, list(dict.fromkeys(limit.key for limit in optimum.binding))
    key, rating, unit = (
        ("spacecraft.thrust_n", mission.spacecraft.thrust_n, "N")
        if scenario.acceleration_m_s2
        else ("impulses.max_m_s", scenario.max_impulse_m_s, "m/s")
    )
    broken = {name: depth_m for name, depth_m in optimum.shortfalls_m.items() if depth_m > scenario.precision_m / 2}
    sentences = []
    if rating and optimum.thrust_factor > 1 + 1e-6:
        together = f" with {' and '.join(binding)}" if binding else ""
        needed = f"{'over' if broken else 'about'} {rating * optimum.thrust_factor:.3g} {unit}"
        sentences.append(
            f"{key} = {rating:g} is too low: in {scenario.duration_s:g} s{together}, this approach needs {needed}. "
            "Raise it, or change approach.duration_s."
        )
    for name, depth_m in broken.items():
        others = [other for other in binding if other != name] + [key] * bool(rating)
        together = f" together with {' and '.join(others)}" if others else ""
        more = ", or allow impulses at more times" if scenario.impulse_times_s is not None else ""
        sentences.append(
            f"No plan was found that meets {name}{together}: the nearest breaks it by {depth_m:.3g} m. "
            f"{_REMEDIES[name]}{more}."
        )
    return " ".join(sentences)
