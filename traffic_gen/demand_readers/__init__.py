"""One reader for each kind of demand file, and the tally that they all fill."""

import math
from collections.abc import Iterable

import networkx as nx

from cdsma.addresses import MAX_SERVICES
from topologies.names import NodeFinder, clean, fold
from topologies.source import BadText, check_limit, shown
from topologies.tables import unguard
from topologies.traffic import AT_BOTH_ENDS, Traffic

# What files call a node's column and a demand's, the most trusted first.
NODE_NAMES = ("node", "nodeid", "id", "label", "name", "nodename", "router", "site", "pop", "city")
VALUE_NAMES = (
    *("demand", "traffic", "requests", "rate", "load", "volume", "share", "weight"),
    *("value", "bw", "bandwidth", "mbps"),
)


def alike(one: str, other: str) -> bool:
    """Whether two names are probably one, typed in two ways."""
    return fold(one).rstrip(".") == fold(other).rstrip(".")


class Tally:
    """The demand of a map's nodes, as a file gives it. Faults are raised as ``BadText``."""

    def __init__(self, graph: nx.Graph, finder: NodeFinder | None = None) -> None:
        self.graph = graph
        self.finder = finder or NodeFinder(graph)
        self.demand: dict[str, float] = dict.fromkeys(graph, 0.0)
        self.notes: list[str] = []
        self.services: dict[str, Tally] = {}
        """By name, if the file names any. ``finish`` adds them up in ``demand``."""
        self.sent: dict[str, float] | None = None
        """What the nodes send, if ``demand`` also counts what they receive."""
        self._given: dict[str, str] = {}
        self._traffic = Traffic()

    def knows(self, name: str) -> bool:
        return bool(self.finder.matches(name))

    def of(self, service: str) -> "Tally":
        """The tally of the service with this name, which may be new."""
        if (name := clean(unguard(service))) not in self.services:
            if not name:
                raise BadText("this row names no service")
            if twin := next((other for other in self.services if alike(other, name)), None):
                raise BadText(f"the service {shown(name)} is also spelt {shown(twin)}; use one")
            check_limit(len(self.services) + 1, MAX_SERVICES, "services")
            self.services[name] = Tally(self.graph, self.finder)
        return self.services[name]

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
            self.sent = traffic.demand()
        self.demand.update(traffic.demand(both_ends=traffic.lists_pairs_once))

    def finish(self, *, may_be_empty: bool = False) -> None:
        for name, own in list(self.services.items()):
            own.finish(may_be_empty=True)
            self.notes += [note for note in own.notes if note not in self.notes]
            for node, value in own.demand.items():
                self.demand[node] += value
            if not (may_be_empty or any(own.demand.values())):
                self.notes.append(f"left out the service {shown(name)}, which has no demand")
                del self.services[name]
        for node, sent in self._traffic.demand().items():
            self.demand[node] += sent
        if len(self._traffic.one_way) > 1:
            self.notes.append(
                "the matrix is triangular: no pair has traffic in both directions, and only the "
                "sender gets the demand; if a pair's value is for both, list it both ways"
            )
        total = sum(self.demand.values())
        if not (total or may_be_empty):
            raise BadText("every demand is zero; at least one node has to send something")
        if not math.isfinite(total):
            raise BadText("the demands are too large to add up; scale them down")
