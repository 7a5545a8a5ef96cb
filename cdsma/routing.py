"""Next hops under each routing. The model and the kernel's routes both come from here."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from cdsma.errors import InputError

Floats = NDArray[np.float64]
Numbers = NDArray[np.intp]
Flags = NDArray[np.bool_]

ROUTINGS = ("sp", "ecmp", "theory")
_SAME_LENGTH = 1e-12
_WIDEST_WEIGHT_RATIO = 1e9


def check_routing(routing: str) -> str:
    """The routing's own name: ``mp`` is ``ecmp``."""
    if routing not in (*ROUTINGS, "mp"):
        raise InputError(f"There is no routing {routing!r}. Use sp, ecmp or theory.")
    return "ecmp" if routing == "mp" else routing


class Links:
    """A graph as arrays of one-way links, sorted by tail and then by head.

    A node's number is its position in ``nodes``, which is the graph's own order unless given.
    ``weight`` names the link attribute to route by; without it, routes go by hops.
    """

    def __init__(
        self, graph: nx.Graph, weight: str | None = None, nodes: Sequence[Hashable] | None = None
    ) -> None:
        self.nodes: list[Any] = list(graph if nodes is None else nodes)
        self.number = {node: number for number, node in enumerate(self.nodes)}
        self.weighted = weight is not None
        self._graph = graph
        ends = [self.number[end] for a, b in graph.edges if a != b for end in (a, b)]
        a, b = np.array(ends, dtype=np.intp).reshape(-1, 2).T
        tail, head = np.concatenate([a, b]), np.concatenate([b, a])
        self._order = np.lexsort((head, tail))
        self.tail: Numbers = tail[self._order]
        self.head: Numbers = head[self._order]
        self.first: Numbers = np.searchsorted(self.tail, np.arange(len(self) + 1))
        """Node n's links are ``first[n]:first[n + 1]``."""
        self.length = np.ones(len(tail)) if weight is None else self._weights(weight)
        self._matrix = csr_matrix((self.length, self.head, self.first), shape=(len(self),) * 2)

    def __len__(self) -> int:
        return len(self.nodes)

    def attribute(self, name: str) -> Floats:
        """Each link's value of an attribute that all must have, finite and not negative."""
        values = []
        for a, b, value in self._graph.edges(data=name):
            if a == b:
                continue
            if value is None:
                raise InputError(f"The link {a} - {b} has no {name}. Give every link one.")
            try:
                usable = 0 <= value < math.inf
            except TypeError:
                usable = False
            if not usable:
                raise InputError(
                    f"The link {a} - {b} has the {name} {value!r}. Use a number that is 0 or more."
                )
            values.append(value)
        return np.array(values * 2, dtype=np.float64)[self._order]

    def _weights(self, name: str) -> Floats:
        weights = self.attribute(name)
        if len(weights) and weights.min() * _WIDEST_WEIGHT_RATIO <= weights.max():
            link = int(weights.argmin())
            a, b = self.nodes[self.tail[link]], self.nodes[self.head[link]]
            raise InputError(
                f"The link {a} - {b} has the {name} {weights[link]:g}. To route by weight, each "
                "must be above 0 and more than a billionth of the largest."
            )
        return weights

    def shortest(self, sources: int | Sequence[int] | Numbers | None) -> Floats:
        """The length of the shortest path from each source (or from all) to every node."""
        lengths: Floats = dijkstra(self._matrix, indices=sources)
        return lengths

    def hops(self, source: int) -> Floats:
        """The fewest hops from a node to every node, whatever the weights."""
        hops: Floats = dijkstra(self._matrix, indices=source, unweighted=True)
        return hops


@dataclass(frozen=True)
class Routes:
    """The links that carry traffic to one host, farthest tail first, and each one's share."""

    tail: list[int]
    head: list[int]
    share: list[float]
    link: Numbers
    """Positions in ``Links``."""
    length: Floats
    """From each node to the host."""

    @cached_property
    def _spans(self) -> tuple[list[int], list[int]]:
        tails, first, count = np.unique(self.tail, return_index=True, return_counts=True)
        spans = np.zeros((2, len(self.length)), dtype=np.intp)
        spans[:, tails.astype(np.intp)] = first, first + count
        return spans[0].tolist(), spans[1].tolist()

    def split(self, node: int, load: float) -> dict[int, float]:
        """How a node divides a load among its next hops."""
        first, end = self._spans
        return {self.head[i]: load * self.share[i] for i in range(first[node], end[node])}

    def loads(self, demand: Sequence[float]) -> list[float]:
        """Each node's own and transit demand: its wCBC under this routing."""
        load = list(demand)
        for tail, head, share in zip(self.tail, self.head, self.share, strict=True):
            load[head] += load[tail] * share
        return load

    def along(self, values: Floats) -> Floats:
        """The sum of the links' values on each node's way to the host: a mean, where it splits."""
        total = [0.0] * len(self.length)
        steps = zip(self.tail, self.head, self.share, values[self.link].tolist(), strict=True)
        for tail, head, share, value in reversed(list(steps)):
            total[tail] += share * (value + total[head])
        return np.array(total)


def routes_to(links: Links, host: int, routing: str) -> Routes:
    """``sp`` takes the first next hop, ``ecmp`` splits evenly, ``theory`` by path counts."""
    length = links.shortest(host)
    used = np.flatnonzero(_leads_closer(length[links.tail], length[links.head], links.length))
    if routing == "sp":
        used = used[np.diff(links.tail[used], prepend=-1) != 0]
    used = used[np.argsort(-length[links.tail[used]], kind="stable")]
    tails = links.tail[used]
    tail, head = tails.tolist(), links.head[used].tolist()
    if routing == "theory":
        paths = [0] * len(links)  # Python's integers: path counts outgrow a float on large grids.
        paths[host] = 1
        for near, far in zip(reversed(head), reversed(tail), strict=True):
            paths[far] += paths[near]
        share = [paths[near] / paths[far] for near, far in zip(head, tail, strict=True)]
    else:
        share = (1 / np.bincount(tails)[tails]).tolist()
    return Routes(tail, head, share, used, length)


def next_hop_masks(
    graph: nx.Graph, routing: str, weighted: bool
) -> Iterator[tuple[int, list[int], Flags, Floats]]:
    """Every router's forwarding table, as ``(router, neighbours, mask, distance)``.

    ``mask[i, d]`` says whether ``neighbours[i]`` is a next hop to node d, which is ``distance[d]``
    away. The graph may be disconnected: a node out of reach has no next hop and is ``inf`` away.
    """
    links = Links(graph, "weight" if weighted else None)
    length = links.shortest(None)
    for router in range(len(links)):
        own = slice(links.first[router], links.first[router + 1])
        neighbours = links.head[own]
        mask = _leads_closer(length[router], length[neighbours], links.length[own, np.newaxis])
        if routing == "sp":
            mask &= mask.cumsum(axis=0) == 1
        yield router, neighbours.tolist(), mask, length[router]


def _leads_closer(here: Floats, there: Floats, link: Floats) -> Flags:
    """Whether a link is on a shortest path. 0.1 + 0.2 is as short as 0.3."""
    return (there < here) & (there + link <= here * (1 + _SAME_LENGTH))
