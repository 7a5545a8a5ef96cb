"""What a node can see of the demand: its own, and while it hosts, where requests come from."""

import contextlib
import socket
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from cdsma import addresses
from host_daemon import namespaces
from host_daemon.filters import portable
from host_daemon.meter import SERVICE_BY_LAST_BYTE, TO_A_LOCATOR, Meter, Tap, attach_filter
from traffic_gen.client import RETRY_MARK
from traffic_gen.sockets import ETH_P_ALL, SO_RCVBUFFORCE

_ADDRESSES = slice(26, 34)
_FIRST_TRY = f"{TO_A_LOCATOR} and ip[1] & 0xfc != {RETRY_MARK << 2}"
_BUFFER_BYTES = 2 << 20
_MOST_READ = 10_000
"""More than the buffer holds. At a higher rate, what is read is a sample."""


class DemandView:
    """The ``Router`` of one service's search."""

    def __init__(
        self, service: int, meter: Meter, arrivals: "Arrivals", originated: Callable[[], int]
    ) -> None:
        self.neighbours, self.originated = meter.neighbours, originated
        self.counts = partial(meter.counts, service=service)
        self.clear = partial(meter.clear, service=service)
        self.arrivals = partial(arrivals.take, service)
        self.inflow = lambda: arrivals.by_link(service, meter.neighbours())


class Arrivals:
    """Where the requests come from that reach this node. It listens once it has been asked."""

    def __init__(self, node: int, router_namespace: str) -> None:
        self._node, self._namespace = node, router_namespace
        self._links: dict[tuple[int, int], Tap] = {}
        self._tap: socket.socket | None = None
        self._seen: defaultdict[int, Counter[int]] = defaultdict(Counter)

    def take(self, service: int) -> Counter[int]:
        """By origin, since last asked for this service."""
        tap = self._tap = self._tap or self._open()
        pairs: Counter[bytes] = Counter()
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_READ):
                pairs[tap.recv(_ADDRESSES.stop)[_ADDRESSES]] += 1
        for pair, count in pairs.items():
            origin = addresses.node_of(socket.inet_ntoa(pair[:4]))
            self._seen[SERVICE_BY_LAST_BYTE[pair[-1]]][origin] += count
        return self._seen.pop(service, Counter())

    def by_link(self, service: int, neighbours: Sequence[int]) -> dict[int, int]:
        """So far, from each of these neighbours, and under this node's number from its own host."""
        locator = addresses.locator_address(self._node, service)
        ways = {node: addresses.link_interface(node) for node in neighbours}
        ways[self._node] = addresses.LAN_INTERFACE
        for node, interface in ways.items():
            if (service, node) not in self._links:
                with namespaces.inside(self._namespace):
                    tap = Tap(interface, portable(f"inbound and {_FIRST_TRY} and ip dst {locator}"))
                self._links[service, node] = tap
        return {node: self._links[service, node].total() for node in ways}

    def close(self) -> None:
        for tap in self._links.values():
            tap.close()
        if self._tap is not None:
            self._tap.close()

    def _open(self) -> socket.socket:
        with namespaces.inside(self._namespace):
            tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        attach_filter(tap, portable(f"outbound and {_FIRST_TRY}"))
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _BUFFER_BYTES)
        tap.setblocking(False)
        tap.bind((addresses.LAN_INTERFACE, ETH_P_ALL))
        return tap
