"""A map as its file lists it, and the clean graph that is made of that."""

import sys
from collections.abc import Mapping

import networkx as nx

from cdsma.ties import natural_key
from topologies.attributes import LINK_ATTRIBUTES, link_values, node_values
from topologies.doubts import odd_units
from topologies.limits import MAX_LINKS, MAX_NAME, MAX_NODES
from topologies.names import clean
from topologies.source import BadText, check_limit, counted, shown
from topologies.traffic import Traffic

Pair = tuple[str, str]


def check_size(nodes: int, links: int) -> None:
    """For a reader that can count its nodes and links before it builds them."""
    check_limit(nodes, MAX_NODES, "nodes")
    check_limit(links, MAX_LINKS, "links")


class Draft:
    """Collects nodes and links from a reader. Faults are raised as ``BadText``."""

    def __init__(self) -> None:
        self.nodes: dict[str, dict[str, str | float]] = {}
        self.about: dict[str, str | int] = {}
        """Becomes the graph's own attributes."""
        self.notes: list[str] = []
        self.links: dict[Pair, dict[str, float]] = {}
        """By direction, where the file has directions."""
        self._listed = 0
        self._parallel = 0
        self.loops = 0
        self.unitless: set[str] = set()
        """The links' attributes that came with no unit."""
        self._unread: dict[str, object] = {}

    def node(self, name: object, attributes: Mapping[str, object] | None = None) -> str:
        """Add a node, or add to what is known of it. Returns its id."""
        node = node_id(name)
        if node not in self.nodes:
            check_limit(len(self.nodes) + 1, MAX_NODES, "nodes")
            self.nodes[node] = {}
        if attributes:
            values = node_values(attributes, self._unread)
            if (label := clean(str(values.pop("label", "")))) not in ("", node):
                self.nodes[node]["label"] = label
            self.nodes[node].update(values)
        return node

    def declare(self, name: object, attributes: Mapping[str, object] | None = None) -> str:
        """Add a node of a format that lists each exactly once."""
        if node_id(name) in self.nodes:
            raise BadText(f"a second node has the id {shown(name)}")
        return self.node(name, attributes)

    def declared(self, name: object) -> str:
        """The id of a node that has to be listed already."""
        node = node_id(name)
        if node not in self.nodes:
            raise BadText(f"the node {shown(name)} is not among the file's nodes")
        return node

    def link(
        self,
        first: object,
        second: object,
        attributes: Mapping[str, object] | None = None,
        *,
        directed: bool = False,
        same: bool = False,
    ) -> None:
        """Add a link. Parallel ones add up capacities and queues, and keep the lowest of the rest.

        If ``directed``, a link's reverse is not parallel to it; if ``same``, nor is a repeat.
        """
        self._listed += 1
        check_limit(self._listed, MAX_LINKS, "links")
        a, b = self.node(first), self.node(second)
        if a == b:
            self.loops += 1
            return
        values = link_values(attributes, self._unread, self.unitless) if attributes else {}
        pair = (a, b) if directed or a < b else (b, a)
        known = self.links.setdefault(pair, values)
        if same:
            known.update(values)
        elif known is not values:
            self._parallel += 1
            for name, value in values.items():
                if name in ("capacity_mbps", "queue_packets"):
                    known[name] = min(known.get(name, 0.0) + value, 1e300)
                else:
                    known[name] = min(known.get(name, value), value)

    def credit(self, traffic: Traffic) -> None:
        """Give the nodes the demands of an SNDlib matrix."""
        if traffic.lists_pairs_once:
            self.about["demand_at_both_ends"] = True
        for node, demand in traffic.demand(both_ends=traffic.lists_pairs_once).items():
            self.node(node, {"demand": demand})

    def forget_unlinked(self, nodes: list[str]) -> None:
        """Remove those of the nodes that have no link: yEd lists the boxes it draws as nodes."""
        linked = {node for pair in self.links for node in pair} if nodes else set()
        for node in set(nodes) - linked:
            del self.nodes[node]

    def finish(self) -> nx.Graph:
        """The largest component, simple and in natural order. Adds to ``notes`` what was lost."""
        if not self.links:
            raise BadText("the map has no link between two different nodes")
        order = sorted(self.nodes, key=natural_key)
        rank = {node: index for index, node in enumerate(order)}
        links = self._undirected(rank)
        graph = nx.Graph()
        graph.add_nodes_from((node, self.nodes[node]) for node in order)
        # In this order, every node's neighbours come in node order too.
        graph.add_edges_from((order[a], order[b], links[a, b]) for a, b in sorted(links))
        largest = max(nx.connected_components(graph), key=len)
        outside = [node for node in order if node not in largest]
        graph.remove_nodes_from(outside)
        graph.graph.update(self.about)
        graph.graph["dropped_nodes"] = int(self.about.get("dropped_nodes", 0)) + len(outside)
        self._note_losses(outside, len(links) - graph.number_of_edges())
        self.notes += odd_units(links.values(), self.unitless)
        return graph

    def _undirected(self, rank: Mapping[str, int]) -> dict[tuple[int, int], dict[str, float]]:
        links: dict[tuple[int, int], dict[str, float]] = {}
        uneven = 0
        for (a, b), values in self.links.items():
            pair = (rank[a], rank[b]) if rank[a] < rank[b] else (rank[b], rank[a])
            other = links.get(pair, values)
            uneven += any(other.get(name, value) != value for name, value in values.items())
            links[pair] = {
                name: min(side[name] for side in (values, other) if name in side)
                for name in LINK_ATTRIBUTES
                if name in values or name in other
            }
        if uneven:
            self.notes.append(
                f"took the lower value where the directions of {counted(uneven, 'link')} differ"
            )
        return links

    def _note_losses(self, outside: list[str], links_outside: int) -> None:
        if self._parallel:
            self.notes.append(f"merged {counted(self._parallel, 'parallel link')}")
        if self.loops:
            self.notes.append(f"dropped {counted(self.loops, 'self-loop')}")
        if outside:
            names = ", ".join(shown(self.nodes[node].get("label", node)) for node in outside[:3])
            links = f" and {counted(links_outside, 'link')}" if links_outside else ""
            self.notes.append(
                f"dropped {counted(len(outside), 'node')}{links} outside the largest component "
                f"({names}{', ...' if len(outside) > 3 else ''})"
            )
        for name, value in list(self._unread.items())[:4]:
            self.notes.append(f"left out unusable values of {shown(name)}, such as {shown(value)}")


def node_id(name: object) -> str:
    """A file's name for a node, as an id."""
    if not (node := clean(name if isinstance(name, str) else _spelled(name))):
        raise BadText("a node's id is empty")
    return sys.intern(node)  # one copy, however many links name it


def _spelled(name: object) -> str:
    if isinstance(name, list | tuple) and all(isinstance(part, str | int) for part in name):
        return ",".join(map(str, name[:MAX_NAME]))  # NetworkX names a grid's nodes by tuples
    if isinstance(name, bool) or not isinstance(name, int | float):
        raise BadText(
            "a node's id is missing" if name is None else f"{shown(name)} cannot be a node's id"
        )
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)
