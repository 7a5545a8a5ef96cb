"""ECMP as routers really do it: whole flows, each sent one way by a hash.

A hash is a number from 0 to 1, and a router with k next hops takes the one in whose k-th of that
range it lies, as Linux does. The even split of the paper is the limit of many flows under hashes
that differ from router to router.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cdsma.routing import Floats, Routes


@dataclass(frozen=True)
class Spread:
    flows: int | None = None
    """Each node's demand is this many equal flows. With ``None``, each request is one."""
    shared_hash: bool = False
    """A flow has the same hash at every router, so one that went left goes left again."""
    seed: int = 0


def spread_flows(routes: Routes, host: int, demand: Floats, spread: Spread) -> Routes:
    """ECMP's routes to a host, with the shares that whole flows give to each link.

    A flow's hash covers its destination, so it is drawn anew for each host.
    """
    if spread.flows is None and not spread.shared_hash:
        return routes
    rng = np.random.default_rng([spread.seed, host])
    ways, first = routes.forks()
    senders = np.flatnonzero((demand > 0) & (ways > 0))
    carried = np.zeros(len(routes.tail))
    for part, hashes in _flows_of_each(len(senders), np.unique(ways).tolist(), spread, rng):
        at, size = senders, demand[senders] * part
        while len(at):
            if not spread.shared_hash:
                hashes = rng.random(len(at))
            link = first[at] + (hashes * ways[at]).astype(np.intp)
            np.add.at(carried, link, size)
            onward = routes.head[link] != host
            at, size, hashes = routes.head[link[onward]], size[onward], hashes[onward]
    load = np.bincount(routes.tail, carried, len(demand))[routes.tail]
    uneven = copy.copy(routes)
    uneven.share = np.divide(carried, load, out=routes.share.copy(), where=load > 0)
    return uneven


def _flows_of_each(
    senders: int, widths: list[int], spread: Spread, rng: "np.random.Generator"
) -> Iterator[tuple[float, Floats]]:
    """One flow from every sender at a time: its part of the sender's demand, and the hashes."""
    if spread.flows is not None:
        for _ in range(spread.flows):
            yield 1 / spread.flows, rng.random(senders)
        return
    # All hashes between two neighbouring thresholds go the same way, so one stands for them.
    thresholds = sorted({step / width for width in widths if width for step in range(width + 1)})
    for low, high in pairwise(thresholds):
        yield high - low, np.full(senders, (low + high) / 2)
