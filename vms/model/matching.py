"""Which unknowns a set of equations determines, by its structure alone (Dulmage and Mendelsohn)."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

Equation = TypeVar("Equation", bound=Hashable)
Unknown = TypeVar("Unknown", bound=Hashable)


def matching(unknowns_of: Mapping[Equation, Sequence[Unknown]]) -> dict[Unknown, Equation]:
    """An equation of its own for as many unknowns as possible. Earlier equations are preferred."""
    equation_of: dict[Unknown, Equation] = {}
    unknown_of: dict[Equation, Unknown] = {}
    for equation in unknowns_of:
        reached_from, pending = dict[Unknown, Equation](), [equation]
        for current in pending:
            fresh = [unknown for unknown in unknowns_of[current] if unknown not in reached_from]
            reached_from.update(dict.fromkeys(fresh, current))
            free = [unknown for unknown in fresh if unknown not in equation_of][:1]
            if not free:
                pending += [equation_of[unknown] for unknown in fresh]
                continue
            while free:
                unknown, taker = free[0], reached_from[free[0]]
                free = [unknown_of[taker]] if taker in unknown_of else []
                equation_of[unknown], unknown_of[taker] = taker, unknown
            break
    return equation_of


def determined_blocks(unknowns_of: Mapping[Equation, Sequence[Unknown]]) -> list[dict[Unknown, Equation]]:
    """The smallest square systems, each of which needs only the unknowns of those before it.

    An unknown is left out if it has no equation, or depends on one that has none.
    """
    equation_of, needs = matching(unknowns_of), {}
    for unknown in equation_of:
        found, pending = {unknown}, [unknown]
        for current in pending:
            fresh = [other for other in unknowns_of[equation_of[current]] if other not in found]
            found.update(fresh)
            pending += [other for other in fresh if other in equation_of]
        if found <= equation_of.keys():
            needs[unknown] = frozenset(found)
    blocks: dict[frozenset[Unknown], dict[Unknown, Equation]] = {}
    for unknown in sorted(needs, key=lambda unknown: len(needs[unknown])):
        blocks.setdefault(needs[unknown], {})[unknown] = equation_of[unknown]
    return list(blocks.values())
