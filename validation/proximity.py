"""The reference rendezvous beside their known optima, and the applications, all from the defaults.

python -m validation.proximity
"""

import sys
import time
from pathlib import Path

from problems.rendezvous import CORRIDOR_OPTIMA, PUBLISHED, corridor, published
from vms import missions

APPLICATIONS = Path(__file__).parents[1] / "applications" / "proximity"


def cases():
    """The name, the mission, its optimum or None, and the relative error allowed."""
    for k, thrusters in enumerate(("steered", "axes")):
        craft, mark = {"spacecraft": {"thrusters": thrusters}}, ", axes" * k
        for name, (*_, steered, axes) in PUBLISHED.items():
            yield name + mark, published(name) | craft, (steered, axes)[k], 1e-5
        sampled = corridor(sample_step_s=30, tolerance_m=0.05)
        yield f"corridor every 30 s{mark}", sampled | craft, CORRIDOR_OPTIMA[30][k], 1e-4
        yield f"corridor at all times{mark}", corridor() | craft, CORRIDOR_OPTIMA[5][k], 1e-4
    for path in sorted(APPLICATIONS.glob("*.toml")):
        yield path.stem, path, None, None


def main():
    failures = 0
    print(f"{'case':<29}{'m/s':>12}{'error':>9}{'burns':>6}{'two-body miss, m':>18}{'CPU s':>7}")
    for name, mission, known, allowed in cases():
        began = time.process_time()
        summary = missions.proximity(mission).summary()
        seconds, error = time.process_time() - began, known and abs(summary["delta_v_m_s"] / known - 1)
        passed = summary["verified"] and (known is None or error < allowed)
        failures += not passed
        figures = f"{summary['delta_v_m_s']:12.8g}{f'{error:.1e}' if known else '':>9}{summary['burns']:6}"
        print(f"{name:<29}{figures}{summary['two_body_miss_m']:18.3g}{seconds:7.1f}{'' if passed else '   OFF'}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
