"""One reader for each kind of demand file, and the tally that they all fill."""

import math
from collections.abc import Iterable

import networkx as nx

from topologies.names import NodeFinder
from topologies.source import BadText, shown
from topologies.traffic import AT_BOTH_ENDS, Traffic

# What files call a node's column and a demand's, the most trusted first.
NODE_NAMES = ("node", "nodeid", "id", "label", "name", "nodename", "router", "site", "pop", "city")
VALUE_NAMES = (
    *("demand", "traffic", "requests", "rate", "load", "volume", "share", "weight"),
    *("value", "bw", "bandwidth", "mbps"),
)


class Tally:
    """The demand of a map's nodes, as a file gives it. Faults are raised as ``BadText``."""

    def __init__(self, graph: nx.Graph) -> None:
        self.finder = NodeFinder(graph)
        self.demand: dict[str, float] = dict.fromkeys(graph, 0.0)
        self.notes: list[str] = []
        self._given: dict[str, str] = {}
        self._traffic = Traffic()

    def knows(self, name: str) -> bool:
        return bool(self.finder.matches(name))

    def set(self, name: str, value: float, *, label_first: bool = False) -> str:
        """Give a node its whole demand, which a file may do only once. Returns its id."""
        node = self.finder.find(name, label_first=label_first)
        if node in self._given:
            alias = "" if self._given[node] == name else f", once as {shown(self._given[node])}"
            raise BadText(f"the node {shown(name)} is listed twice{alias}; keep one of the two")
        self._given[node] = name
        self.demand[node] = value
        return node

    def send(self, sender: str, receiver: str, value: float) -> None:
        """Count one entry of a traffic matrix."""
        self.send_row(self.finder.find(sender), [self.finder.find(receiver)], [value])

    def send_row(self, sender: str, receivers: Iterable[str], values: Iterable[float]) -> None:
        """Count a row of a traffic matrix, between nodes that are given by their ids."""
        for receiver, value in zip(receivers, values, strict=True):
            if value:
                self._traffic.add(sender, receiver, value)

    def credit(self, traffic: Traffic) -> None:
        """Count an SNDlib matrix, which may be undirected."""
        if traffic.lists_pairs_once:
            self.notes.append(AT_BOTH_ENDS)
        self.demand.update(traffic.demand(both_ends=traffic.lists_pairs_once))

    def finish(self) -> None:
        for node, sent in self._traffic.demand().items():
            self.demand[node] += sent
        if len(self._traffic.one_way) > 1:
            self.notes.append(
                "the matrix is triangular: no pair has traffic in both directions, and only the "
                "sender gets the demand; if a pair's value is for both, list it both ways"
            )
        total = sum(self.demand.values())
        if not total:
            raise BadText("every demand is zero; at least one node has to send something")
        if not math.isfinite(total):
            raise BadText("the demands are too large to add up; scale them down")
