"""Who fills the routers' tables. ``Network`` only brings links up and down."""

import errno
from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from cdsma.addresses import router_address
from cdsma.errors import InputError
from cdsma.ties import Ranks
from testbed.network import namespaces, netlink, routes


class Outlook(NamedTuple):
    converged: bool
    changed_at: float = 0.0
    """When the links, the mode or the daemons last changed, on the monotonic clock."""
    stopped: frozenset[int] = frozenset()
    """The routers whose routing daemon is not running."""


class Routing(ABC):
    """``working`` holds every node, numbered in order, and the links that are to carry packets.

    ``mode`` is ``sp`` or ``ecmp``.
    """

    ranks: Ranks = None
    """Under ``sp``, which of equal next hops to take, from the next change on."""

    memory_per_router = 0
    """In bytes, beside the kernel's tables."""

    def __init__(self, graph: nx.Graph, logs: Path, weighted: bool) -> None:
        self._weighted = weighted

    @classmethod
    @abstractmethod
    def check_machine(cls, graph: nx.Graph) -> None:
        """Before the lab starts: install what is missing, or raise ``InputError``."""

    def gateway(self, router: int, neighbour: int) -> str:
        """The address by which a router's routes name that neighbour."""
        return router_address(neighbour)

    @abstractmethod
    def start(self, working: nx.Graph, mode: str) -> None:
        """Begin to route. Every link is up."""

    @abstractmethod
    def links_changed(self, working: nx.Graph, mode: str) -> None:
        """The links or the mode changed. New links are up, dead ones not yet down."""

    @abstractmethod
    def set_daemon(self, router: int, *, up: bool) -> None:
        """Kill a router's routing daemon, or start it again."""

    @abstractmethod
    def outlook(self) -> Outlook:
        """How far the routers have followed the last change. It does not wait."""

    @abstractmethod
    def await_convergence(self) -> None:
        """Return once every router routes by the last change, or raise ``RunError``."""

    def mend(self, router: int) -> None:  # noqa: B027
        """Put back the routes that went with an interface. A routing daemon does so by itself."""

    def next_hops(self, router: int, nodes: int) -> list[tuple[int, ...]]:
        """The neighbours that a router's kernel sends to, for each of that many nodes."""
        with namespaces.inside(f"r{router}"):
            return routes.installed_next_hops(nodes)


class StaticRouting(Routing):
    """Routes worked out by the model's code, and written to each kernel before links go down."""

    def __init__(self, graph: nx.Graph, logs: Path, weighted: bool) -> None:
        super().__init__(graph, logs, weighted)
        self._tables: dict[int, routes.Table] = {}

    @classmethod
    def check_machine(cls, graph: nx.Graph) -> None:
        """They need only the kernel."""

    def start(self, working: nx.Graph, mode: str) -> None:
        self.links_changed(working, mode)

    def links_changed(self, working: nx.Graph, mode: str) -> None:
        tables = dict(routes.routing_tables(working, mode, self._weighted, self.ranks))
        # All is worked out first, so that routers disagree for as short a time as possible.
        updates = {n: routes.changes(self._tables.get(n, {}), tables[n]) for n in tables}
        for node, requests in updates.items():
            if requests:
                with namespaces.inside(f"r{node}"):
                    netlink.send(requests, ignore=[errno.ESRCH])  # deleted by hand already
        self._tables = tables

    def mend(self, router: int) -> None:
        with namespaces.inside(f"r{router}"):
            table, installed = self._tables[router], netlink.read_routes()
            lost = {key: hops for key, hops in table.items() if key not in installed}
            # Some may lead through an interface that is still down.
            netlink.send(routes.changes({}, lost), ignore=[errno.ENETDOWN, errno.ENETUNREACH])

    def set_daemon(self, router: int, *, up: bool) -> None:
        raise InputError("Static routes have no routing daemon. Start a lab with --routes ospf.")

    def outlook(self) -> Outlook:
        return Outlook(converged=True)

    def await_convergence(self) -> None:
        """``links_changed`` left nothing to wait for."""
