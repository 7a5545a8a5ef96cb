"""A connected graph under one routing: its routes, its distances, and the costs they give."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cdsma import large
from cdsma.errors import InputError
from cdsma.routing import Floats, Links, Routes, check_routing
from cdsma.ties import Ranks

SMALL = 1500
"""Up to this many nodes, routes and distances are kept once they have been computed."""
MOST_NODES_FOR_RTT = 3000
"""The way back from a node follows the routes to every other, so this needs all pairs."""

_QUICK_WORK = 3e7
"""Links visited by shortest-path searches in a second or two."""
_OPTIMUM_WORK = 1e8
_FEW_HOPS = 32
_CELLS_AT_ONCE = 2_000_000


def check_distance(distance: str | None, weighted: bool, nodes: int) -> str:
    """What the cost measures: by default, whatever the routes minimise."""
    if distance not in (None, "hops", "weight", "rtt"):
        raise InputError(f"There is no distance {distance!r}. Use hops, weight or rtt.")
    if distance == "weight" and not weighted:
        raise InputError("The distance `weight` needs routing by weight: add --weights.")
    if distance == "rtt" and nodes > MOST_NODES_FOR_RTT:
        raise InputError(
            f"The distance `rtt` is limited to {MOST_NODES_FOR_RTT:,} nodes, and the map has "
            f"{nodes:,}. Use hops or weight."
        )
    return distance or ("weight" if weighted else "hops")


def has_detours(distance: str, weighted: bool) -> bool:
    """Whether costs measure something other than what the routes minimise."""
    return distance != ("weight" if weighted else "hops")


class RoutedGraph:
    """Distances are those of the routes in use; where a flow splits, the mean over its paths."""

    def __init__(
        self,
        links: Links,
        routing: str = "sp",
        distance: str | None = None,
        ranks: Ranks = None,
    ) -> None:
        self.links = links
        self.ranks = ranks
        self._rank_array = None if ranks is None else np.array(ranks, dtype=np.intp)
        self.routing = check_routing(routing)
        self.distance = check_distance(distance, links.weighted, len(links))
        self.small = len(links) <= SMALL
        self._routes: dict[int, Routes] = {}
        self._per_link: Floats | None = None
        """What a link adds to a distance, unless that is the length that routes minimise."""
        if self.distance == "rtt":
            self._per_link = links.attribute("delay_ms")
        elif self.distance == "hops" and links.weighted:
            self._per_link = np.ones(len(links.tail))

    def __len__(self) -> int:
        return len(self.links)

    def with_ranks(self, ranks: Sequence[int]) -> "RoutedGraph":
        """The same graph under another order of ties. Distances that no tie changes are shared."""
        if self._per_link is not None:
            return RoutedGraph(self.links, self.routing, self.distance, tuple(ranks))
        other = copy.copy(self)
        other.ranks, other._rank_array = tuple(ranks), np.array(ranks, dtype=np.intp)
        other._routes, other._table = {}, self._table
        return other

    def routes(self, host: int) -> Routes:
        if host not in self._routes:
            if not self.small:
                self._routes.clear()
            known = (
                self._table[host] if self._per_link is None and self._table is not None else None
            )
            self._routes[host] = self._routes_to(host, known)
        return self._routes[host]

    def distances(self, nodes: Sequence[int]) -> Floats:
        """``[i, v]`` is the distance from v to ``nodes[i]``."""
        return self._one_way(nodes) if self._table is None else self._table[list(nodes)]

    def costs(self, nodes: Sequence[int], demand: Floats) -> Floats:
        """Equation 1 at each of the nodes, for a demand that is indexed by node."""
        if self._table is not None:
            if 4 * len(nodes) < len(self):
                return self._table.take(nodes, axis=0) @ demand
            return (self._table @ demand).take(nodes)
        if self._few_hops_across:
            return large.hop_costs(self.links, nodes, demand)
        step = max(1, _CELLS_AT_ONCE // len(self))
        parts = (nodes[i : i + step] for i in range(0, len(nodes), step))
        return np.concatenate([self.distances(part) @ demand for part in parts])

    def contending_costs(self, nodes: Sequence[int], demand: Floats) -> Floats:
        """As ``costs``, but on a large graph ``inf`` for nodes shown to lose to another."""
        if (
            self.small
            or self._per_link is not None
            or self._few_hops_across
            or self._work(len(nodes)) <= _QUICK_WORK
        ):
            return self.costs(nodes, demand)
        return large.contending_costs(self.links, self._landmarks, nodes, demand)

    def can_afford(self, candidates: int) -> bool:
        """Whether the costs of this many nodes take no more than seconds."""
        return self.small or self.distance == "rtt" or self._work(candidates) <= _OPTIMUM_WORK

    def _work(self, searches: int) -> float:
        if self._per_link is not None:
            effort = 6.0
        elif self._few_hops_across:
            effort = self._hops_across / (4 * large.WORD)
        else:
            effort = 1.0
        return effort * searches * len(self.links.tail)

    @cached_property
    def _hops_across(self) -> float:
        return float(self.links.hops(int(self.links.hops(0).argmax())).max())

    @property
    def _few_hops_across(self) -> bool:
        return not self.links.weighted and self._per_link is None and self._hops_across <= _FEW_HOPS

    @cached_property
    def _landmarks(self) -> Floats:
        return large.landmarks(self.links)

    @cached_property
    def _table(self) -> Floats | None:
        if self.distance == "rtt":
            one_way = self._one_way(range(len(self)))
            return one_way + one_way.T
        return self._one_way(range(len(self))) if self.small else None

    def _one_way(self, nodes: Sequence[int]) -> Floats:
        if self._per_link is None:
            return self.links.shortest(list(nodes))
        return np.array([self._routes_to(node).along(self._per_link) for node in nodes])

    def _routes_to(self, host: int, length: Floats | None = None) -> Routes:
        return Routes(self.links, host, self.routing, length, self._rank_array)
