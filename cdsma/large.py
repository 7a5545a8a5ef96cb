"""Costs on graphs where one shortest-path search for each candidate would take minutes."""

from collections.abc import Sequence

import numpy as np

from cdsma.routing import Floats, Links
from cdsma.ties import TOLERANCE

WORD = 64
_LANDMARKS = 8
_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")


def hop_costs(links: Links, nodes: Sequence[int], demand: Floats) -> Floats:
    """Each node's cost in hops, from breadth-first searches run 64 at once, one to a bit.

    A level costs a pass over all links, so this suits graphs that are few hops across.
    """
    senders = np.flatnonzero(demand)
    weights = demand[senders]
    costs = []
    for start in range(0, len(nodes), WORD):
        batch = list(nodes[start : start + WORD])
        reached = np.zeros(len(links), dtype="<u8")
        reached[batch] = np.uint64(1) << np.arange(len(batch), dtype=np.uint64)
        everyone = np.uint64(2 ** len(batch) - 1)
        # A sender d hops away is missing from d levels, so it is added d times.
        by_byte = np.zeros((8, 256))
        while len(waiting := np.flatnonzero(missing := reached[senders] ^ everyone)):
            columns, weight = missing[waiting].view(np.uint8).reshape(-1, 8).T, weights[waiting]
            by_byte += [np.bincount(column, weight, minlength=256) for column in columns]
            reached |= np.bitwise_or.reduceat(reached[links.head], links.first[:-1])
        costs.append((by_byte @ _BITS_OF_BYTE).ravel()[: len(batch)])
    return np.concatenate(costs)


def landmarks(links: Links) -> Floats:
    """The distances from a few nodes, each as far as can be from those before it."""
    rows = [links.shortest(int(links.shortest(0).argmax()))]
    while len(rows) < _LANDMARKS:
        rows.append(links.shortest(int(np.min(rows, axis=0).argmax())))
    return np.array(rows)


def contending_costs(links: Links, marks: Floats, nodes: Sequence[int], demand: Floats) -> Floats:
    """The costs of the first node and of any that might beat it; ``inf`` where one cannot.

    For any node m, d(v, k) is at least |d(m, v) - d(m, k)|. Summed over the demand, that bounds
    k's cost from below. The bound is tight on graphs that are many hops across.
    """
    members = np.array(nodes)
    senders = np.flatnonzero(demand)
    weights, at_senders, at_members = demand[senders], marks[:, senders], marks[:, members]
    slack = TOLERANCE / 1000 * marks.max() * weights.sum()  # A bound must not round upwards.
    costs = np.full(len(members), np.inf)
    costs[0] = links.shortest(nodes[0])[senders] @ weights
    # The first node wins a tie. Among the others, a tie has to be found to be broken by rule.
    ceiling = costs[0] * (1 - TOLERANCE / 2) + slack
    floor = np.zeros(len(members))
    floor[0] = np.inf
    while floor[index := int(floor.argmin())] < ceiling:
        floor = np.maximum(floor, _tangent(at_senders, weights, at_members, index))
        if floor[index] <= floor.min() + slack and floor[index] < ceiling:
            row = links.shortest(nodes[index])
            costs[index] = row[senders] @ weights
            ceiling = min(ceiling, costs[index] * (1 + 4 * TOLERANCE) + slack)
            floor = np.maximum(floor, _spread(row[senders], weights, row[members]))
            floor[index] = np.inf
    return costs


def _tangent(at_senders: Floats, weights: Floats, at_members: Floats, index: int) -> Floats:
    """A bound for every member, using for each sender the landmark that is best for one of them."""
    gaps = at_senders - at_members[:, [index]]
    best = np.abs(gaps).argmax(axis=0)
    gap = np.take_along_axis(gaps, best[np.newaxis], axis=0)[0]
    slope = np.bincount(best, weights * np.sign(gap), minlength=len(gaps))
    bounds: Floats = np.abs(gap) @ weights - slope @ (at_members - at_members[:, [index]])
    return bounds


def _spread(positions: Floats, weights: Floats, points: Floats) -> Floats:
    """For each point, the sum of ``weights * abs(positions - point)``."""
    order = np.argsort(positions)
    mass = np.concatenate([[0], np.cumsum(weights[order])])
    moment = np.concatenate([[0], np.cumsum(weights[order] * positions[order])])
    below = np.searchsorted(positions[order], points)
    sums: Floats = points * (2 * mass[below] - mass[-1]) + moment[-1] - 2 * moment[below]
    return sums
