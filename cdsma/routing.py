"""Next hops under each routing. The model and the kernel's routes both come from here."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from cdsma.errors import InputError
from cdsma.ties import Ranks

Floats = NDArray[np.float64]
Numbers = NDArray[np.intp]
Flags = NDArray[np.bool_]

ROUTINGS = ("sp", "ecmp", "theory")
FEW_NODES = 128
"""Up to this size, counting all hops takes a hundredth of the time that loading SciPy does."""
_SAME_LENGTH = 1e-12
_WIDEST_WEIGHT_RATIO = 1e9
_LINKS_PER_ARRAY_STEP = 12
"""A Python loop passes about this many links in the time that one array operation takes."""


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
        return self._dijkstra(indices=sources) if self.weighted else self.hops(sources)

    def hops(self, sources: int | Sequence[int] | Numbers | None) -> Floats:
        """The same in hops, whatever the weights."""
        if len(self) > FEW_NODES:
            return self._dijkstra(indices=sources, unweighted=self.weighted)
        return self._all_hops.copy() if sources is None else self._all_hops.take(sources, axis=0)

    @cached_property
    def _all_hops(self) -> Floats:
        """A breadth-first search from every node at once."""
        adjacent = np.zeros((len(self), len(self)), dtype=np.float32)
        adjacent[self.tail, self.head] = 1
        hops = np.full(adjacent.shape, math.inf)
        frontier, level = np.eye(len(self), dtype=np.bool_), 0
        while frontier.any():
            hops[frontier] = level
            frontier, level = (frontier @ adjacent > 0) & np.isinf(hops), level + 1
        return hops

    @cached_property
    def _dijkstra(self) -> Callable[..., Floats]:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import dijkstra

        shape = (len(self), len(self))
        return partial(dijkstra, csr_matrix((self.length, self.head, self.first), shape=shape))


class Routes:
    """The links that carry traffic to one host, farthest tail first, and each one's share.

    ``sp`` takes the first next hop, or the one that is first in ``ranks``. ``ecmp`` splits evenly,
    and ``theory`` by path counts.
    ``length`` is the length of each node's shortest path to the host, if it is already known.
    """

    def __init__(
        self,
        links: Links,
        host: int,
        routing: str,
        length: Floats | None = None,
        ranks: Numbers | None = None,
    ) -> None:
        self.length = length = links.shortest(host) if length is None else length
        here = length[links.tail]
        used = _leads_closer(here, length[links.head], links.length).nonzero()[0]
        if routing == "sp":
            if ranks is not None:
                used = used[np.lexsort((ranks[links.head[used]], links.tail[used]))]
            used = used[np.diff(links.tail[used], prepend=-1) != 0]
        self._link = used = used[(-here[used]).argsort(kind="stable")]
        self.tail: Numbers = links.tail[used]
        self.head: Numbers = links.head[used]

        # Links whose tails are equally far do not feed each other, so they make one array step.
        far = here[used]
        cuts = [0, *((far[1:] != far[:-1]).nonzero()[0] + 1).tolist(), len(used)]
        worthwhile = len(cuts) * _LINKS_PER_ARRAY_STEP < len(used)
        self._levels = [slice(*ends) for ends in pairwise(cuts)] if worthwhile else None

        ways = np.bincount(self.tail, minlength=len(links))
        self.share = self._by_path_counts(host) if routing == "theory" else 1 / ways[self.tail]
        last = np.full(len(links), -1)
        np.maximum.at(last, self.tail, np.arange(len(used)))
        self._ways, self._last = ways, last

    def forks(self) -> tuple[Numbers, Numbers]:
        """How many next hops each node has, and where its links begin. They are in node order."""
        return self._ways, self._last + 1 - self._ways

    def split(self, node: int, load: float) -> dict[int, float]:
        """How a node divides a load among its next hops."""
        end = self._last.item(node) + 1
        own = range(end - self._ways.item(node), end)
        return {self.head.item(link): load * self.share.item(link) for link in own}

    def loads(self, demand: Floats) -> Floats:
        """Each node's own and transit demand: its wCBC under this routing."""
        return self._carry(demand, self.share, inwards=True)

    def along(self, values: Floats) -> Floats:
        """The sum of the links' values on each node's way to the host: a mean, where it splits."""
        first_hop = np.zeros(len(self.length))
        np.add.at(first_hop, self.tail, self.share * values[self._link])
        return self._carry(first_hop, self.share, inwards=False)

    def _by_path_counts(self, host: int) -> Floats:
        for kind in float, object:  # Python's integers, for counts beyond the range of a float.
            paths = np.zeros(len(self.length), dtype=kind)
            paths[host] = 1
            with np.errstate(over="ignore"):
                paths = self._carry(paths, np.ones(len(self.tail), dtype=kind), inwards=False)
            if paths.max() < math.inf:
                break
        return (paths[self.head] / paths[self.tail]).astype(float)

    def _carry(self, start: NDArray[Any], factor: NDArray[Any], *, inwards: bool) -> NDArray[Any]:
        """Over each link in turn, add the value at one end, times a factor, to the other end's."""
        source, sink, order = (self.tail, self.head, 1) if inwards else (self.head, self.tail, -1)
        if self._levels is None:
            plain = start.tolist()
            steps = (column[::order].tolist() for column in (source, sink, factor))
            for a, b, times in zip(*steps, strict=True):
                plain[b] += plain[a] * times
            return np.array(plain, dtype=start.dtype)
        values = start.copy()
        for level in self._levels[::order]:
            np.add.at(values, sink[level], values[source[level]] * factor[level])
        return values


def next_hop_masks(
    graph: nx.Graph, routing: str, weighted: bool, ranks: Ranks = None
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
            order = np.argsort(neighbours if ranks is None else [ranks[n] for n in neighbours])
            mask[order] &= mask[order].cumsum(axis=0) == 1
        yield router, neighbours.tolist(), mask, length[router]


def _leads_closer(here: Floats, there: Floats, link: Floats) -> Flags:
    """Whether a link is on a shortest path. 0.1 + 0.2 is as short as 0.3."""
    return (there < here) & (there + link <= here * (1 + _SAME_LENGTH))
