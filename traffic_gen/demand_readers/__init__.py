"""One reader for each kind of demand file, and the tally that they all fill."""

import math

import networkx as nx

from topologies.names import NodeFinder
from topologies.source import BadText, shown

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

    def knows(self, name: str) -> bool:
        return bool(self.finder.matches(name))

    def set(self, name: str, value: float, *, label_first: bool = False) -> None:
        """Give a node its whole demand, which a file may do only once."""
        node = self.finder.find(name, label_first=label_first)
        if node in self._given:
            alias = "" if self._given[node] == name else f", once as {shown(self._given[node])}"
            raise BadText(f"the node {shown(name)} is listed twice{alias}; keep one of the two")
        self._given[node] = name
        self.demand[node] = value

    def send(self, sender: str, receiver: str, value: float, *, label_first: bool = False) -> None:
        """Count one entry of a traffic matrix."""
        node = self.finder.find(sender, label_first=label_first)
        self.finder.find(receiver, label_first=label_first)
        self.demand[node] += value

    def check(self) -> None:
        total = sum(self.demand.values())
        if not total:
            raise BadText("every demand is zero; at least one node has to send something")
        if not math.isfinite(total):
            raise BadText("the demands are too large to add up; scale them down")
