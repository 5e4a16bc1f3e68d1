"""Fits the two weights of the debris search's estimate to transfers that are phased under the full dynamics.

    python -m validation.debris_estimate [FOLDER]

FOLDER, by default VMS_TEST_DATA, holds gtoc9/debris_comma.txt and, in catalogues/, iridium33_2017.tle and
cosmos2251_2025.csv. Transfers are drawn among near neighbours, as the search meets them. Half of them are fitted, and
the errors are those of the other half. It fails if the weights in vms do much worse there than the fitted ones.
"""

import os
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from vms.missions.debris.campaign.selection import select
from vms.missions.debris.campaign.spec import Campaign
from vms.missions.debris.estimate import Weights, estimates, estimator_of
from vms.missions.debris.graph import graph_of
from vms.missions.debris.gtoc9.catalogue import read_catalogue
from vms.missions.debris.gtoc9.constants import RULES
from vms.missions.debris.schedule import Leg
from vms.missions.debris.transfers import TransferSolver

TRANSFERS, MOST_DRAWS = 60, 4


def real_catalogue(path, window):
    content = {
        "spacecraft": {"dry_mass_kg": 500, "isp_s": 320},
        "catalogue": {"file": str(path)},
        "campaign": {"window": window, "removals": 10},
    }
    campaign = Campaign.model_validate(content)
    return select(campaign).usable, campaign.rules


def priced_sample(objects, rules):
    """The estimator, rows of (origin, target, departure, arrival), and their Δv. Each is the best of a few draws."""
    estimator, solver, random = estimator_of(objects, rules), TransferSolver(objects, rules), np.random.default_rng(0)
    graph, rows, prices = graph_of(estimator, rules), [], []
    while len(rows) < TRANSFERS:
        days = random.uniform(rules.min_leg_days, rules.max_leg_days)
        departure = random.uniform(0, rules.span_days - days)
        origins = random.integers(len(objects.ids), size=(1 + len(rows) // 2 % MOST_DRAWS, 1))
        targets = graph.targets[int(departure / graph.step_days), origins[:, 0]]
        # Some are not the cheapest, since a campaign that must remove every object has dear transfers too.
        targets = targets[:, 4 * (len(origins) == 1) :]
        best = estimates(estimator, origins, targets, departure, departure + days).argmin()
        row = origins[best // targets.shape[1], 0], targets.flat[best], departure, departure + days
        leg = Leg(objects.ids[row[0]], objects.ids[row[1]], *(rules.first_day + day for day in row[2:]))
        if np.isfinite(price := solver.price_m_s(leg)):
            rows.append(row)
            prices.append(price)
    return estimator, np.array(rows), np.array(prices)


def errors(sample, weights, half):
    """The logarithms of the estimates over the prices."""
    estimator, rows, prices = sample
    return np.log(estimates(estimator._replace(weights=Weights(*map(float, weights))), *rows.T) / prices)[half::2]


def main():
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else os.environ.get("VMS_TEST_DATA", "."))
    if not (folder / "gtoc9").is_dir() or not (folder / "catalogues").is_dir():
        print(f"Skipped: {folder} does not hold the catalogues.")
        return 0
    catalogues = {
        "GTOC9": (read_catalogue(folder / "gtoc9" / "debris_comma.txt"), RULES),
        "Iridium 33": real_catalogue(folder / "catalogues" / "iridium33_2017.tle", ["2017-06-01", "2018-06-01"]),
        "Cosmos 2251": real_catalogue(folder / "catalogues" / "cosmos2251_2025.csv", ["2025-05-01", "2026-05-01"]),
    }
    samples = {name: priced_sample(*catalogue) for name, catalogue in catalogues.items()}

    def pooled(weights, half):
        return np.concatenate([errors(sample, weights, half) for sample in samples.values()])

    fitted = least_squares(pooled, np.ones(2), bounds=(0, np.inf), loss="soft_l1", f_scale=0.1, args=(0,)).x
    print(f"fitted: eccentricity {fitted[0]:.2f}, phasing {fitted[1]:.2f}; in vms: {Weights()}")
    for name, sample in samples.items():
        held_out = errors(sample, Weights(), 1)
        spread = f"mean {held_out.mean():+.1%}, root mean square {np.sqrt((held_out**2).mean()):.1%}"
        print(f"{name}: median transfer {np.median(sample[2]):.0f} m/s; error of the estimate in vms: {spread}")
    return int(np.linalg.norm(pooled(Weights(), 1)) > 1.1 * np.linalg.norm(pooled(fitted, 1)))


if __name__ == "__main__":
    sys.exit(main())
