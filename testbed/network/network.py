"""A lab's network: a host, a switch and a router for each node, and the links between routers."""

import errno
import os
import platform
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple

import networkx as nx
from mininet.net import VERSION as MININET_VERSION

from cdsma import addresses
from cdsma.addresses import HOST_MAC, LAN_INTERFACE, ROUTER_MAC
from cdsma.errors import InputError, RunError
from testbed.network import (
    app_switches,
    ceiling,
    control_loss,
    devices,
    ecmp,
    namespaces,
    netlink,
    point_of_presence,
    routes,
    shaping,
    switches,
    translation,
)
from testbed.network.cabling import ByHand, Cabling
from testbed.network.devices import End
from testbed.network.features import ROUTINGS, choose_methods, why_no_ecmp
from testbed.network.nodes import LabMininet, LabSwitch
from testbed.network.programs import run
from testbed.network.routing import Outlook
from testbed.network.sandbox import require_sandbox
from testbed.spec.plan import tie_ranks
from testbed.spec.settings import Settings

_CONGESTION_CONTROL = Path("/proc/sys/net/ipv4/tcp_congestion_control")


class _Drops(NamedTuple):
    at_interfaces: int
    in_backlogs: int
    for_want_of_time: int


def _link_end(router: int, neighbour: int) -> End:
    name = addresses.link_interface(neighbour)
    return End(f"r{router}", name, routes.link_index(neighbour), ROUTER_MAC)


class Network:
    """Built inside a ``Sandbox``, and gone with it. Nodes are numbered in the graph's order.

    Links get the attributes of a ``Shape`` that the graph's edges have. Any thread may call the
    methods, one call at a time. Static routes have followed a change when its method returns. A
    protocol takes its own time: see ``outlook`` and ``await_routes``.
    """

    def __init__(self, graph: nx.Graph, settings: Settings, logs: Path, services: int = 1) -> None:
        require_sandbox()
        self._services = services
        self._graph = nx.convert_node_labels_to_integers(graph)
        self._settings = settings
        self._logs = logs
        self._methods = choose_methods(graph, settings)
        self._mode: str = settings.routing
        self._routing = ROUTINGS[settings.routes](self._graph, logs, settings.weights)
        self._routing.ranks = tie_ranks(settings, len(graph))
        self._hashes = settings.seed, settings.ecmp_hash == "shared"
        self._instances: list[switches.Instance] = []
        self._shaper = shaping.Shaper(logs, self._methods.delay_method)
        self._ceiling_mbps: float | None = None
        self._drops = _Drops(0, devices.backlog_drops(), 0)
        self._counters: dict[int, BinaryIO] = {}
        self._cut_links: set[frozenset[int]] = set()
        self._silent_links: set[frozenset[int]] = set()
        self._failed_nodes: set[int] = set()
        self._control_loss = 0.0
        self._cabling = Cabling(self._graph, self._routing, services)
        self.mininet = LabMininet(self.set_link, self.change_link)
        """Node ``n`` is the host ``hn``, the switch ``sn`` and the router ``rn``."""

    @property
    def facts(self) -> dict[str, str]:
        """How the network is made, for a run's record."""
        reason = next(filter(None, (each.uncounted for each in self._instances)), None)
        return {
            **self._methods._asdict(),
            "delay_method": self._shaper.delay_method,
            "kernel": platform.release(),
            "tcp": _CONGESTION_CONTROL.read_text().strip(),
            "mininet": MININET_VERSION,
            "openvswitch": switches.version(),
            **({"uncounted_drops": reason} if reason else {}),
            **({"left_out": lost} if (lost := translation.what_is_lost()) else {}),
        }

    @property
    def deep_queues(self) -> bool:
        """Whether every switch's queues hold thousands of packets."""
        return self._methods.datapath != "kernel" and not any(
            instance.uncounted for instance in self._instances
        )

    def forward_in_batches(self, batches: bool) -> None:
        for instance in self._instances:
            instance.schedule(batches)

    def start(
        self,
        await_controller: Callable[[], object] = lambda: None,
        on_wired: Callable[[], object] = lambda: None,
    ) -> None:
        """Build it all. The switches forward nothing until the controller gives them rules.

        Switches are made after ``await_controller`` returns, since one that is refused backs off
        for a second. ``on_wired`` is called once every interface exists, before the routes do.
        """
        try:
            self._build(await_controller, on_wired)
        except OSError as error:
            raise RunError(f"The network could not be built: {error}") from error

    def _build(
        self, await_controller: Callable[[], object], on_wired: Callable[[], object]
    ) -> None:
        namespaces.name_current(switches.CONTROL_NAMESPACE)
        switches.make_empty_database()
        nodes, app_ports = range(len(self._graph)), app_switches.ports(self._settings)
        shares = switches.share_out(len(nodes), self._methods.datapath)
        with ThreadPoolExecutor(_parallel_jobs()) as pool:
            starting = []
            for number, members in enumerate(shares):
                instance = switches.Instance(
                    number, members, self._methods.datapath, self._logs, app_ports
                )
                self._instances.append(instance)
                for node in members:
                    self._add_node(node, instance)
                starting.append(pool.submit(instance.start, await_controller))
            for one, other in self._graph.edges:
                self._add_link(one, other)
            on_wired()
            starting += [pool.submit(self._shape_links, node) for node in nodes]
            self._cabling.set(_ends(self._graph), up=True)
            self._routing.start(self._graph, self._mode)
            for job in starting:
                job.result()
        self._cabling.watch()
        self._routing.await_convergence()

    def check_routing(self, routing: str) -> None:
        if routing not in ("sp", "ecmp"):
            raise InputError(f"Routers can route by sp or ecmp, not {routing}.")
        if routing == "ecmp" and self._methods.ecmp_method == "none":
            raise InputError(why_no_ecmp())

    def set_routing(self, routing: str) -> None:
        self.check_routing(routing)
        self._mode = routing
        self._converge()

    def route_as(self, settings: Settings) -> None:
        """Take the routing and the order of ties that a new lab with these settings would have."""
        before, self._routing.ranks = self._routing.ranks, tie_ranks(settings, len(self._graph))
        reordered = settings.routing == "sp" and self._routing.ranks != before
        if reordered or settings.routing != self._mode:
            self.set_routing(settings.routing)

    def set_hashes(self, seed: int, shared: bool = False) -> None:
        """Give each router the ECMP hash that it would have in a new lab, or all the same one."""
        if (seed, shared) != self._hashes and self._methods.ecmp_method != "none":
            self._hashes = seed, shared
            forks = [node for node, links in self._graph.degree if links > 1]
            ecmp.reseed(forks, self._methods.ecmp_method, seed, shared=shared)

    def set_link(self, one: int, other: int, up: bool, silent: bool = False) -> None:
        """Cut or restore a link. One that fails silently keeps its carrier, and loses all."""
        self._link(one, other)
        ends = frozenset((one, other))
        self._cut_links.discard(ends)
        self._silent_links.discard(ends)
        if not up:
            (self._silent_links if silent else self._cut_links).add(ends)
        self._shape_routers(ends)
        if up:  # whatever has been done to it by hand
            self._cabling.set({(one, other), (other, one)} & self._cabling.up, up=True)
        self._converge()
        for router in ends if up else ():
            self._routing.mend(router)

    def changed_by_hand(self) -> ByHand:
        """The links to cut or restore so that the lab agrees with what somebody did to an end.

        Whatever was down and is up again has its routes back when this returns.
        """
        found = self._cabling.look()
        # Those of a node that is down stay so, and its links are not cut.
        back = [end for end in found.brought_up if self._failed_nodes.isdisjoint(end)]
        self._cabling.set(set(found.brought_up) - set(back), up=False)
        return ByHand(_links(found.taken_down), _links(back), found.unplugged)

    def undo_hand_changes(self) -> None:
        self._cabling.plug_in([switch.namespace for switch in self.mininet.switches])

    def shape_links(self, links: Mapping[tuple[int, int], Mapping[str, float]]) -> None:
        """Give each of these links just these attributes of a ``Shape``, in both directions."""
        changed: set[int] = set()
        for (one, other), values in links.items():
            link, shape = self._link(one, other), shaping.Shape.of(values)
            if shape != shaping.Shape.of(link):
                link.update(shape._asdict())
                changed |= {one, other}
        self._shape_routers(changed)

    def change_link(self, one: int, other: int, values: Mapping[str, float]) -> None:
        """As ``shape_links``, but the link keeps its other attributes."""
        self.shape_links({(one, other): {**self._link(one, other), **values}})

    def set_routing_daemon(self, node: int, up: bool) -> None:
        self._routing.set_daemon(node, up=up)

    def outlook(self) -> Outlook:
        return self._routing.outlook()

    def await_routes(self) -> None:
        self._routing.await_convergence()

    def set_node(self, node: int, up: bool) -> None:
        """Take all of a router's links down, or bring back those that are not cut."""
        (self._failed_nodes.discard if up else self._failed_nodes.add)(node)
        self._converge()

    def restart_switch(self, node: int) -> None:
        """Replace a switch with a new one, which has no rules and calls the controller."""
        self.mininet.switches[node].start()

    def reconnect_switches(self) -> None:
        """Once a controller listens, spare the switches the rest of their one-second back-off."""
        connections = switches.open_connections()
        waiting = [
            each
            for each in self._instances
            if connections[each.address] < len(each.nodes) * len(each.bridges(0))
        ]
        with ThreadPoolExecutor(_parallel_jobs()) as pool:
            list(pool.map(switches.Instance.reconnect, waiting))

    def add_port(self, node: int, namespace: str, interface: str) -> None:
        """Join port 3 of a switch to a new interface in ``namespace``, with the hosts' MAC."""
        instance = self.mininet.switches[node].instance
        port = switches.port_end(instance.namespace, node, switches.SERVICE_PORT)
        devices.make_veth(End(namespace, interface, port.ifindex + 1, HOST_MAC), port)
        with namespaces.inside(namespace):
            netlink.send([netlink.set_link(port.ifindex + 1, up=True)])
            point_of_presence.suit_datapath(interface, self._methods.datapath)
        instance.add_port(node, switches.SERVICE_PORT)
        with namespaces.inside(instance.namespace):
            netlink.send([netlink.set_link(port.ifindex, up=True)])
        with namespaces.inside(namespace):
            devices.await_carrier([interface])

    def remove_port(self, node: int) -> None:
        """Remove what ``add_port`` made, at both ends."""
        instance = self.mininet.switches[node].instance
        instance.remove_port(node, switches.SERVICE_PORT)
        port = switches.port_end(instance.namespace, node, switches.SERVICE_PORT)
        with namespaces.inside(instance.namespace):
            netlink.send([netlink.delete_link(port.ifindex)], ignore=[errno.ENODEV])

    def drop_control(self, fraction: float) -> None:
        """Lose this share of the control datagrams, each as it reaches the host it is for."""
        if fraction == self._control_loss:
            return
        self._control_loss = fraction

        def apply(node: int) -> None:
            with namespaces.inside(f"h{node}"):
                control_loss.lose(fraction)

        with ThreadPoolExecutor(_parallel_jobs()) as pool:
            list(pool.map(apply, self._graph))

    def flows(self, node: int) -> list[str]:
        """A switch's rules, as ``ovs-ofctl`` shows them."""
        switch: LabSwitch = self.mininet.switches[node]
        return switch.flows()

    def what_stops(self, client: int, host: int, service: int) -> str:
        """Which rule of the user's apps is in the way of a client's requests, in words."""
        return app_switches.what_stops(self.mininet.switches, client, host, service)

    def routes(self, node: int) -> list[str]:
        """A router's routes, as ``ip route`` shows them, but each on one line."""
        with namespaces.inside(f"r{node}"):
            lines = run("ip", "-oneline", "route").splitlines()
        return [" ".join(line.replace("\\", " ").split()) for line in lines]

    def next_hops(self, node: int) -> list[tuple[int, ...]]:
        """The neighbours that a router's kernel sends to, for each node."""
        return self._routing.next_hops(node, len(self._graph))

    def link_bytes(self) -> dict[tuple[int, int], tuple[float, int]]:
        """When it was read, and what each router had sent to each neighbour, from anyone."""
        totals = {}
        for router, neighbours in self._graph.adjacency():
            if router not in self._counters:
                with namespaces.inside(f"r{router}"):
                    self._counters[router] = devices.open_counters()
            at, sent = devices.sent_bytes(self._counters[router])
            for neighbour in neighbours:
                totals[router, neighbour] = at, sent.get(addresses.link_interface(neighbour), 0)
        return totals

    def ceiling_mbps(self) -> float | None:
        """The most that the machine carries, if some link's capacity is above it.

        The first call that needs to measures it, once the switches have their rules.
        """
        capacities = self._graph.edges(data="capacity_mbps", default=0)
        one, other, most = max(capacities, key=itemgetter(2))
        if most <= ceiling.ALWAYS_REACHED_MBPS:
            return None
        if self._ceiling_mbps is None:
            # Where links pass the delay line, so does the measurement.
            detour = shaping.Shape(delay_ms=0.001 * (self._shaper.delay_method == "userspace"))
            self._shaper.shape(other, {LAN_INTERFACE: detour})
            try:
                self._ceiling_mbps = ceiling.measure_mbps(one, other)
            finally:
                self._shaper.shape(other, {LAN_INTERFACE: shaping.Shape()})
        return self._ceiling_mbps if most > self._ceiling_mbps else None

    def dropped_packets(self) -> int:
        """Packets lost because the machine fell behind. A full link's losses are not counted."""
        total = sum(instance.dropped_packets() for instance in self._instances)
        total += self._shaper.delay_line.dropped_packets()
        names = [f"{kind}{node}" for node in self._graph for kind in "hr"]
        unsent = 0
        for name in names + [instance.namespace for instance in self._instances]:
            with namespaces.inside(name):
                unsent += devices.send_drops()
        # An interface also drops what is too large for its other end, or finds that end down. And
        # the backlogs are the whole machine's. So only what both have counted is ours.
        last, backlog = self._drops, devices.backlog_drops()
        new = max(0, min(unsent - last.at_interfaces, backlog - last.in_backlogs))
        self._drops = _Drops(unsent, backlog, last.for_want_of_time + new)
        return total + self._drops.for_want_of_time

    def _add_node(self, node: int, instance: switches.Instance) -> None:
        point_of_presence.add(self.mininet, node, instance, self._methods.datapath, self._services)
        if self._graph.degree[node] > 1 and self._methods.ecmp_method != "none":
            with namespaces.inside(f"r{node}"):
                ecmp.spread_flows(node, self._methods.ecmp_method, *self._hashes)
                if self._methods.ecmp_method == "nftables":
                    ecmp.allow_errors(node)

    def _add_link(self, one: int, other: int) -> None:
        ends = _link_end(one, other), _link_end(other, one)
        self.mininet.join_routers(one, other, ends)

    def _link(self, one: int, other: int) -> dict[str, float]:
        if not self._graph.has_edge(one, other):
            raise InputError(f"There is no link between r{one} and r{other}.")
        link: dict[str, float] = self._graph.edges[one, other]
        return link

    def _shape_routers(self, routers: Iterable[int]) -> None:
        with ThreadPoolExecutor(_parallel_jobs()) as pool:
            list(pool.map(self._shape_links, routers))

    def _shape_links(self, router: int) -> None:
        shapes = {}
        for neighbour, link in self._graph[router].items():
            shape = shaping.Shape.of(link)
            if frozenset((router, neighbour)) in self._silent_links:
                shape = shape._replace(loss_percent=100.0)
            shapes[addresses.link_interface(neighbour)] = shape
        self._shaper.shape(router, shapes)

    def _converge(self) -> None:
        """Bring links and routes to the wanted state: new links, then routes, then dead links."""
        working = nx.Graph()
        working.add_nodes_from(self._graph)
        working.add_edges_from(
            (one, other, link)
            for one, other, link in self._graph.edges(data=True)
            if frozenset((one, other)) not in self._cut_links
            and self._failed_nodes.isdisjoint((one, other))
        )
        wanted = _ends(working)
        self._cabling.set(wanted - self._cabling.up, up=True)
        working.remove_edges_from(map(tuple, self._silent_links))
        self._routing.links_changed(working, self._mode)
        self._cabling.set(self._cabling.up - wanted, up=False)


def _links(ends: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    return sorted({(min(end), max(end)) for end in ends})


def _ends(graph: nx.Graph) -> set[tuple[int, int]]:
    return {(one, other) for one in graph for other in graph[one]}


def _parallel_jobs() -> int:
    # Starting Open vSwitch is as much waiting as work.
    return 2 * len(os.sched_getaffinity(0)) + 4
