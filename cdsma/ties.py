"""Comparing loads and costs so that ties go by rule, never by rounding."""

import math
import random
import re
from collections.abc import Callable, Iterable, Iterator

TOLERANCE = 1e-9
"""Values this close, relative to their size, are one value summed in two orders."""

Ranks = tuple[int, ...] | None
"""By node number. Of two nodes that tie, the lower rank wins. ``None`` ranks them in node order."""


def tied(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=TOLERANCE)


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Node order: 2 before 10, and r2 before r10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def draw_ranks(nodes: int, seed: int) -> tuple[int, ...]:
    """Each node's place in a random order, which stands in for node order wherever two tie."""
    return tuple(random.Random(f"ties {seed}").sample(range(nodes), nodes))


def break_ties(
    ordered: Iterable[int],
    value: Callable[[int], float],
    hops: Callable[[int], int],
    ranks: Ranks = None,
) -> Iterator[int]:
    """Reorder nodes that are sorted by ``value``: of equals, the nearest, then the first in rank.

    It reads no further into ``ordered`` than the end of the tie that it is yielding.
    """

    def rule(node: int) -> tuple[int, int]:
        return hops(node), node if ranks is None else ranks[node]

    equals: list[int] = []
    shared = math.nan
    for node in ordered:
        own = value(node)
        if not tied(own, shared):
            yield from sorted(equals, key=rule) if len(equals) > 1 else equals
            equals, shared = [], own
        equals.append(node)
    yield from sorted(equals, key=rule)
