"""From a caller's own graph, demand and node names to the model's numbers, and back."""

import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import networkx as nx

from cdsma.errors import InputError
from cdsma.model import Model, shares
from cdsma.network import RoutedGraph
from cdsma.routing import Links
from cdsma.ties import natural_key

Demand = Mapping[Any, float]


class Problem:
    """A checked graph and demand. The model works in shares; ``named`` scales them back."""

    def __init__(
        self,
        graph: nx.Graph,
        demand: Demand | None,
        routing: str,
        weight: str | None,
        distance: str | None = None,
        hosts: Iterable[Hashable] | None = None,
    ) -> None:
        graph = _simple(graph, weight)
        self.links = Links(graph, weight, _in_node_order(graph))
        own = self._own(demand)
        self.total = math.fsum(own)
        numbers = None if hosts is None else [self.number(node, "host") for node in hosts]
        if numbers == []:
            raise InputError("`hosts` is empty. List some nodes, or pass None to let all host.")
        self.model = Model(RoutedGraph(self.links, routing, distance), shares(own), numbers)

    def with_demand(self, demand: Demand | None) -> "Problem":
        other, own = copy.copy(self), self._own(demand)
        other.total = math.fsum(own)
        other.model = Model(self.model.network, shares(own), self.model.hosts)
        return other

    def number(self, node: Hashable, role: str) -> int:
        if not isinstance(node, Hashable) or node not in self.links.number:
            raise InputError(
                f"The {role} {node!r} is not a node of the graph, such as {self.links.nodes[0]!r}."
            )
        return self.links.number[node]

    def node(self, number: int) -> Any:
        return self.links.nodes[number]

    def named(self, values: Iterable[tuple[int, float]]) -> dict[Any, float]:
        return {self.links.nodes[number]: value * self.total for number, value in values}

    def _own(self, demand: Demand | None) -> list[float]:
        if demand is None:
            return [1.0] * len(self.links)
        if not hasattr(demand, "items"):
            raise InputError("`demand` must map nodes to numbers, or be None for 1 at each node.")
        own = [0.0] * len(self.links)
        for node, value in demand.items():
            if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"The demand of {node!r} is {value!r}. Use a number, 0 or more.")
            own[self.number(node, "demand's node")] = float(value)
        if not 0 < sum(own) < math.inf:
            raise InputError(f"The demand sums to {sum(own)}. It must be above 0 and finite.")
        return own


def problems_of(
    graph: nx.Graph,
    demands: Mapping[Any, Demand | None],
    slots: int | None,
    routing: str,
    weight: str | None,
    distance: str | None,
    hosts: Iterable[Hashable] | None,
) -> list[Problem]:
    """One for each service, on one network that has room for them all."""
    if not isinstance(demands, Mapping) or not demands:
        raise InputError("`demands` must map the name of each service to its demand.")
    if slots is not None and not (isinstance(slots, Integral) and slots >= 1):
        raise InputError(f"`slots` must be a whole number, at least 1, or None, not {slots!r}.")
    network = Problem(graph, None, routing, weight, distance, hosts)
    if slots is not None and (room := slots * len(network.model.candidates)) < len(demands):
        raise InputError(f"{len(demands)} services do not fit in {room} slots. Raise `slots`.")
    problems = []
    for name, demand in demands.items():
        try:
            problems.append(network.with_demand(demand))
        except InputError as error:
            raise InputError(f"The service {name!r}: {error}") from None
    return problems


def _simple(graph: nx.Graph, weight: str | None) -> nx.Graph:
    """The graph with two-way links, and of parallel links the lightest."""
    if not isinstance(graph, nx.Graph) or not len(graph):
        raise InputError("`graph` must be a NetworkX graph with at least one node.")
    if graph.is_directed() or graph.is_multigraph():
        merged = nx.Graph()
        merged.add_nodes_from(graph)
        links = list(graph.edges(data=True))
        if weight is not None and all(isinstance(link[2].get(weight), Real) for link in links):
            links.sort(key=lambda link: link[2][weight], reverse=True)
        merged.add_edges_from(links)
        graph = merged
    if not nx.is_connected(graph):
        raise InputError(
            "The graph is not connected. Take its largest part: "
            "graph.subgraph(max(nx.connected_components(graph.to_undirected()), key=len))."
        )
    return graph


def _in_node_order(graph: nx.Graph) -> list[Any]:
    if all(isinstance(node, Real) for node in graph):
        return sorted(graph)
    return sorted(graph, key=lambda node: natural_key(str(node)))
