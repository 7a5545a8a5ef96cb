"""Which interfaces are up: as the lab wants them, and as somebody has left them by hand."""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from cdsma import addresses
from cdsma.addresses import HOST_INTERFACE, LAN_INTERFACE, ROUTER_MAC
from testbed.network import devices, namespaces, netlink, point_of_presence, routes
from testbed.network.link_watch import LinkWatch
from testbed.network.routing import Routing

End = tuple[int, int]
"""A router, and the neighbour that one of its interfaces leads to."""


class ByHand(NamedTuple):
    taken_down: list[End]
    brought_up: list[End]
    unplugged: list[str]
    """The links to switches that are down, such as ``h0–s0``."""


class Cabling:
    def __init__(self, graph: nx.Graph, routing: Routing, services: int) -> None:
        self._graph, self._routing, self._services = graph, routing, services
        self.up: set[End] = set()
        """Those that the lab has brought up."""
        self._watch: LinkWatch | None = None
        self._unplugged: dict[str, str] = {}
        self._bare: set[str] = set()
        """Namespaces that have lost routes and neighbours, which go with an interface."""

    def set(self, ends: Iterable[End], *, up: bool) -> None:
        by_router: dict[int, list[int]] = {}
        for router, neighbour in sorted(ends):
            by_router.setdefault(router, []).append(neighbour)
        for router, neighbours in by_router.items():
            requests = [netlink.set_link(routes.link_index(n), up=up) for n in neighbours]
            with namespaces.inside(f"r{router}"):
                netlink.send(requests + self._neighbours(router, neighbours if up else []))
            (self.up.update if up else self.up.difference_update)((router, n) for n in neighbours)
        if up:
            for router, neighbours in by_router.items():
                with namespaces.inside(f"r{router}"):
                    devices.await_carrier(map(addresses.link_interface, neighbours))

    def watch(self) -> None:
        self._watch = LinkWatch(f"{kind}{node}" for node in self._graph for kind in "hr")

    def look(self) -> ByHand:
        """What has been done since the last look. Gives back what an interface lost while down."""
        assert self._watch is not None
        found = ByHand([], [], [])
        for name, went_down in self._watch.changed().items():
            node, is_router = int(name[1:]), name[0] == "r"
            if went_down:
                self._bare.add(name)
            with namespaces.inside(name):
                self._look_at_access(name, node)
                if is_router:
                    self._look_at_links(node, found, mend=went_down)
        return found._replace(unplugged=sorted(self._unplugged.values()))

    def plug_in(self, switch_namespaces: list[str]) -> None:
        """Bring up whatever is down by hand."""
        found = self.look()
        self.set(found.taken_down, up=True)
        self.set(found.brought_up, up=False)
        for router, _ in found.taken_down:
            self._routing.mend(router)
        for name in list(self._unplugged):
            point_of_presence.plug_in(name, switch_namespaces[int(name[1:])])
            with namespaces.inside(name):
                self._look_at_access(name, int(name[1:]))

    def _look_at_access(self, name: str, node: int) -> None:
        is_router = name[0] == "r"
        interface = LAN_INTERFACE if is_router else HOST_INTERFACE
        if devices.is_running(interface):
            self._unplugged.pop(name, None)
        else:
            self._unplugged[name] = f"s{node}–{name}" if is_router else f"{name}–s{node}"
        if name in self._bare and devices.is_up(interface):
            self._bare.remove(name)
            point_of_presence.find_neighbours(name, self._services)

    def _look_at_links(self, router: int, found: ByHand, *, mend: bool) -> None:
        up = {n for n in self._graph[router] if devices.is_up(addresses.link_interface(n))}
        wanted = {n for n in self._graph[router] if (router, n) in self.up}
        found.taken_down.extend((router, n) for n in sorted(wanted - up))
        found.brought_up.extend((router, n) for n in sorted(up - wanted))
        if mend:
            netlink.send(self._neighbours(router, up))
            self._routing.mend(router)

    def _neighbours(self, router: int, neighbours: Iterable[int]) -> list[bytes]:
        return [
            netlink.add_neighbour(
                routes.link_index(n), self._routing.gateway(router, n), ROUTER_MAC
            )
            for n in neighbours
        ]
