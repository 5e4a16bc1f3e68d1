"""From a large catalogue, the objects that have many near neighbours at some time."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from vms.missions.debris.objects import Objects
from vms.missions.debris.rules import Rules

_SIZE, _PER_REMOVAL = 1000, 3
_DATES, _MOST_NEIGHBOURS = 12, 8
# Drift closes a gap between nodes for about this share of what a burn would cost.
_NODE_WEIGHT = 0.25


def shortlisted(objects: Objects, rules: Rules) -> Objects:
    """All of a small catalogue. Otherwise the centres of the tightest clusters, each with its neighbours."""
    size = max(_SIZE, _PER_REMOVAL * rules.removals)
    if len(objects.ids) <= size:
        return objects
    count = int(np.clip(rules.removals / max(rules.missions, 1), 2, _MOST_NEIGHBOURS))
    spreads, clusters = [], []
    for day in np.linspace(rules.first_day, rules.last_day, _DATES):
        a, e_x, e_y, i, node = objects.mean_elements(np.array([day]))[:, 0].T
        # Distances between these points are roughly Δv over the orbital speed.
        plane = _NODE_WEIGHT * np.sin(i) * np.array([np.cos(node), np.sin(node)])
        points = np.column_stack([*plane, i, np.log(a) / 2, e_x / 2, e_y / 2]) / np.sqrt(a)[:, None]
        distances, neighbours = KDTree(points).query(points, count + 1)
        spreads.append(distances.sum(axis=1))
        clusters.append(neighbours)
    members = np.vstack(clusters)[np.argsort(np.concatenate(spreads), kind="stable")].ravel()
    chosen = members[np.sort(np.unique(members, return_index=True)[1])[:size]]
    return objects.subset([objects.ids[k] for k in np.sort(chosen)])
