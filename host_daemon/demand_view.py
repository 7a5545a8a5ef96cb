"""What a node can see of the demand: its own, and while it hosts, where requests come from."""

import contextlib
import socket
from collections import Counter
from collections.abc import Callable

from cdsma import addresses
from host_daemon import namespaces
from host_daemon.filters import portable
from host_daemon.meter import TO_A_LOCATOR, Meter, attach_filter
from traffic_gen.client import RETRY_MARK
from traffic_gen.sockets import ETH_P_ALL, SO_RCVBUFFORCE

_SOURCE = slice(26, 30)
_BUFFER_BYTES = 2 << 20
_MOST_READ = 10_000
"""More than the buffer holds. At a higher rate, what is read is a sample."""


class DemandView:
    """The ``Router`` of one service's search."""

    def __init__(self, meter: Meter, arrivals: "Arrivals", originated: Callable[[], int]) -> None:
        self.neighbours, self.counts, self.clear = meter.neighbours, meter.counts, meter.clear
        self.arrivals, self.originated = arrivals.take, originated


class Arrivals:
    """Where the requests come from that reach this node. It listens once it has been asked."""

    def __init__(self, router_namespace: str) -> None:
        self._namespace = router_namespace
        self._tap: socket.socket | None = None

    def take(self) -> Counter[int]:
        tap = self._tap = self._tap or self._open()
        sources: Counter[bytes] = Counter()
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_READ):
                sources[tap.recv(_SOURCE.stop)[_SOURCE]] += 1
        origins: Counter[int] = Counter()
        for source, count in sources.items():
            origins[addresses.node_of(socket.inet_ntoa(source))] += count
        return origins

    def close(self) -> None:
        if self._tap is not None:
            self._tap.close()

    def _open(self) -> socket.socket:
        with namespaces.inside(self._namespace):
            tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        first_try = f"ip[1] & 0xfc != {RETRY_MARK << 2}"
        attach_filter(tap, portable(f"outbound and {TO_A_LOCATOR} and {first_try}"))
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _BUFFER_BYTES)
        tap.setblocking(False)
        tap.bind((addresses.LAN_INTERFACE, ETH_P_ALL))
        return tap
