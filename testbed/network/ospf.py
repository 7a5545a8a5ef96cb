"""Routes by OSPF. The routers are told nothing of a change: this only watches them find it."""

import math
import os
import select
import time
from pathlib import Path

import networkx as nx
import numpy as np

from cdsma.errors import InputError, RunError
from cdsma.routing import next_hop_masks
from cdsma.ties import Ranks
from testbed.network import bird, namespaces, netlink, routes
from testbed.network.programs import last_words
from testbed.network.routing import Outlook, Routing
from testbed.spec import ospf

_FLOODS_PER_CPU = 60_000
"""Every router's advertisement crosses every link. With more, hellos wait behind the flood."""
_LOOK_EVERY = 0.05

_Table = dict[routes.Key, frozenset[int]]
"""The interfaces that each route to another node leaves by."""


def check_ospf_load(graph: nx.Graph, cpus: int) -> None:
    nodes, links = len(graph), graph.number_of_edges()
    if nodes * links > _FLOODS_PER_CPU * cpus:
        raise InputError(
            f"OSPF on {nodes:,} nodes and {links:,} links needs "
            f"{math.ceil(nodes * links / _FLOODS_PER_CPU):,} processors, and this machine has "
            f"{cpus}: each takes {_FLOODS_PER_CPU:,} nodes × links. Use a smaller map, or leave "
            "out --routes ospf."
        )


class OspfRouting(Routing):
    """It has converged when each kernel holds the model's routes over the links that work."""

    memory_per_router = 2 << 20

    def __init__(self, graph: nx.Graph, logs: Path, weighted: bool) -> None:
        super().__init__(graph, logs, weighted)
        self._graph = graph
        self._unit = ospf.metric_per_cost(graph) if weighted else None
        self._log = logs / "bird.log"
        self._birds = [bird.Bird(router, self._log) for router in graph]
        self._working, self._mode = graph, ""
        self._ranks: Ranks = None
        self._changed_at = 0.0
        self._stopped: set[int] = set()
        self._expected: dict[int, _Table] = {}
        self._installed: dict[int, _Table] = {}
        self._unread = set(graph)
        self._unchecked = set(graph)
        self._news = select.epoll()
        self._watches: dict[int, tuple[int, netlink.RouteWatch]] = {}

    @classmethod
    def check_machine(cls, graph: nx.Graph) -> None:
        check_ospf_load(graph, len(os.sched_getaffinity(0)))
        bird.require()

    def gateway(self, router: int, neighbour: int) -> str:
        return self._end_address(neighbour, router)

    def _end_address(self, router: int, neighbour: int) -> str:
        """Each end of a link has its own, since BIRD 2.0.5 to 2.0.7 tell links apart by it."""
        place = list(self._graph[router]).index(neighbour)
        return f"100.{64 + (router >> 8)}.{router & 255}.{1 + place}"

    def start(self, working: nx.Graph, mode: str) -> None:
        bird.prepare_sandbox()
        for router, neighbours in self._graph.adjacency():
            with namespaces.inside(f"r{router}"):
                namespaces.set_sysctls({"igmp_max_memberships": 20 + 2 * len(neighbours)})
                netlink.send(
                    netlink.add_address(
                        routes.link_index(n),
                        self._end_address(router, n),
                        32,
                        self.gateway(router, n),
                    )
                    for n in neighbours
                )
                watch = netlink.RouteWatch()
            self._watches[watch.fileno()] = router, watch
            self._news.register(watch, select.EPOLLIN)
        self.links_changed(working, mode)
        for each in self._birds:
            each.start()

    def links_changed(self, working: nx.Graph, mode: str) -> None:
        self._working = working
        ranks = self.ranks if mode == "sp" else None
        if (mode, ranks) != (self._mode, self._ranks):
            self._mode, self._ranks = mode, ranks
            for router, each in enumerate(self._birds):
                each.configure(self._configuration(router))
        self._expect()

    def set_daemon(self, router: int, *, up: bool) -> None:
        if up:
            self._stopped.discard(router)
            self._birds[router].start()
        else:
            self._stopped.add(router)
            self._birds[router].kill()
        self._expect()

    def outlook(self) -> Outlook:
        dead = {router for router, each in enumerate(self._birds) if not each.running}
        if dead != self._stopped:
            self._stopped = dead
            self._expect()
        for descriptor, _ in self._news.poll(0, len(self._watches)):
            router, watch = self._watches[descriptor]
            watch.clear()
            self._unread.add(router)
            self._unchecked.add(router)
        # Reading stops at the first wrong table, which leaves the processors to the routers.
        while self._unchecked:
            if not self._is_right(router := min(self._unchecked)):
                return Outlook(False, self._changed_at, frozenset(dead))
            self._unchecked.remove(router)
        return Outlook(True, self._changed_at, frozenset(dead))

    def await_convergence(self) -> None:
        stopped, limit = set(self._stopped), 60 + len(self._graph) / 2
        deadline = time.monotonic() + limit
        while True:
            outlook = self.outlook()
            if died := outlook.stopped - stopped:
                raise RunError(f"BIRD ended at r{min(died)}: {last_words(self._log)}")
            if outlook.converged:
                return
            if time.monotonic() > deadline:
                raise RunError(
                    f"OSPF did not converge in {limit:.0f} s: {self._first_fault()}. "
                    "Use a smaller map, less --loss or an idler machine."
                )
            time.sleep(_LOOK_EVERY)

    def _configuration(self, router: int) -> str:
        links, unit = self._graph[router], self._unit
        costs = {
            neighbour: 1 if unit is None else ospf.link_cost(links[neighbour]["weight"], unit)
            for neighbour in sorted(links, key=self._ranks.__getitem__ if self._ranks else None)
        }
        return bird.configuration(
            router,
            costs,
            ecmp=self._mode == "ecmp",
            nodes=len(self._graph),
        )

    def _expect(self) -> None:
        graph = self._working.copy()
        graph.remove_edges_from(list(graph.edges(self._stopped)))
        weighted = self._unit is not None
        for router, neighbours, mask, _ in next_hop_masks(graph, self._mode, weighted, self._ranks):
            choice, members = routes.group_destinations(mask)
            hops = [frozenset(routes.link_index(neighbours[i]) for i in each) for each in members]
            self._expected[router] = {
                routes.key_of(node, bird.METRIC): hops[choice[node]]
                for node in np.flatnonzero(mask.any(axis=0)).tolist()
            }
        self._unchecked = set(graph)
        self._changed_at = time.monotonic()

    def _is_right(self, router: int) -> bool:
        if router in self._stopped:
            return True
        if router in self._unread:
            self._unread.remove(router)
            with namespaces.inside(f"r{router}"):
                found = netlink.read_routes(netlink.BIRD)
            self._installed[router] = {key: frozenset(hops) for key, hops in found.items()}
        return not self._wrong_routes(router)

    def _wrong_routes(self, router: int) -> set[routes.Key]:
        installed, expected = self._installed[router], self._expected[router]
        return {key for key, _ in installed.items() ^ expected.items()}

    def _first_fault(self) -> str:
        router = min(self._unchecked)
        node = routes.node_of(min(self._wrong_routes(router)))
        return f"r{router} lacks the model's route to r{node}"
