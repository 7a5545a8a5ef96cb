"""What a service costs over time, beside the least that it could have cost.

Time is in steps, and all the requests of one step weigh 1. A move costs the price times its
distance. The *offline optimum* knows all demand in advance, starts at the same node, and may move
before any step. Dynamic programming gives it exactly: ``least[v]``, the cheapest way to have served
everything so far and be at v, becomes ``min(least[u] + price * distance(u, v)) + cost(v)``.
"""

import math
from collections.abc import Sequence

import numpy as np

from cdsma.errors import InputError
from cdsma.network import RoutedGraph, has_detours
from cdsma.routing import Floats
from cdsma.ties import TOLERANCE

MOST_DISTANCES = 10**7


class Moves:
    """The nodes that may host, and the price of moving between them. With no network it is 0."""

    def __init__(
        self, hosts: Sequence[int], network: RoutedGraph | None = None, price: float = 0.0
    ) -> None:
        self.place = {node: place for place, node in enumerate(hosts)}
        self._direct: Floats | None = None
        self._cheapest: Floats | None = None
        if price and network is not None:
            self._cheapest = self._direct = price * network.distances(hosts)[:, list(hosts)]
            if has_detours(network.distance, network.links.weighted):
                from scipy.sparse.csgraph import csgraph_from_dense, shortest_path  # slow to load

                # Two moves in a row can then be shorter than one.
                links = csgraph_from_dense(self._direct, null_value=math.inf)
                self._cheapest = shortest_path(links)

    def price(self, source: int, target: int) -> float:
        if self._direct is None:
            return 0.0
        return float(self._direct[self.place[target], self.place[source]])

    def after_moving(self, least: Floats) -> Floats:
        """The least total with which to be at each host, if one may move there now."""
        if self._cheapest is None:
            return np.full_like(least, least.min())
        reached: Floats = (self._cheapest + least).min(axis=1)
        return reached


class Account:
    """One service's sums. Costs come for each host of ``moves``, ``inf`` where it is unusable."""

    def __init__(self, moves: Moves, start: int) -> None:
        self._moves = moves
        self.host = start
        self.moves = 0
        self.cost = self.optimal_cost = self.move_cost = 0.0
        self.fixed = np.zeros(len(moves.place))
        """The cost of having stayed at each host."""
        self._least = np.full(len(moves.place), math.inf)
        self._least[moves.place[start]] = 0.0

    def serve(self, costs: Floats, weight: float) -> None:
        """Add a time of steady demand. ``weight`` is its steps times its share of all requests."""
        weighed = weight * costs
        self.cost += float(weighed[self._moves.place[self.host]])
        self.optimal_cost += float(weighed.min())
        self.fixed += weighed
        self._least = self._moves.after_moving(self._least) + weighed

    def move(self, target: int) -> None:
        self.move_cost += self._moves.price(self.host, target)
        self.moves += 1
        self.host = target

    @property
    def offline_cost(self) -> float:
        return float(self._least.min())

    @property
    def fixed_host(self) -> int | None:
        """The best host to have stayed at. Of equals, the first."""
        if (least := self.fixed.min()) == math.inf:
            return None
        return list(self._moves.place)[int(np.argmax(self.fixed <= least * (1 + TOLERANCE)))]


def check_size(nodes: int, hosts: int) -> None:
    """Raise ``InputError`` if the distances from all nodes to all hosts are too many to keep."""
    if nodes * hosts > MOST_DISTANCES:
        raise InputError(
            f"A trace is scored at every node that may host, and {hosts:,} of {nodes:,} nodes are "
            f"too many for that. List at most {max(MOST_DISTANCES // nodes, 1):,} in --hosts, or "
            "take a smaller map."
        )
