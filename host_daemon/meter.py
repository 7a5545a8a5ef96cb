"""Counts requests at a node's router, with Scapy capture sockets.

Reading packets into Python loses most of them under load, and silently. So each socket has a BPF
filter for one class of request, and is never read: the kernel's count of the packets that
matched, queued or not, is exact at any rate.

Sockets for each of several services would be too many. They share those of a colour, which then
queue their packets. Whenever the kernel's count is taken, just that many are read, and each is
counted for the service of its locator. The kernel also says if a queue was ever full.
"""

import contextlib
import errno
import fcntl
import functools
import socket
import struct
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import scapy.arch  # chooses conf.L2listen
import scapy.layers.l2  # noqa: F401  # teaches the sockets Ethernet
from scapy.config import conf
from scapy.data import ETH_P_ALL, SO_ATTACH_FILTER
from scapy.interfaces import InterfaceProvider, NetworkInterface
from scapy.libs.structures import sock_fprog

from cdsma import addresses
from host_daemon.filters import compile_filter, portable
from host_daemon.search.participant import Counts
from traffic_gen.sockets import SO_RCVBUFFORCE, SO_TIMESTAMPNS, capture_counts

COLOURS = (0, 1, 2)
"""1 and 2 are the DSCPs that rounds count by turns. 0 stands for every other request."""
TO_A_LOCATOR = (
    "ip and (ip[19] = 3 or (ip[19] > 64 and ip[19] < 128)) and ip[16] = 10 and ip[17] < 128"
    " and ip[6:2] & 0x1fff = 0"
)
"""Requests, and nothing else, are addressed to a locator. Only a first fragment counts."""
SERVICE_BY_LAST_BYTE = {
    socket.inet_aton(name(0, service))[-1]: service
    for name in (addresses.locator_address, addresses.client_alias)
    for service in range(addresses.MAX_SERVICES)
}

QUEUE_BYTES = 32 << 20
"""A limit, not an allocation: some 80,000 requests between two of the harness's readings."""
_TO_THE_LOCATORS_END = 34
_FIRST_DESCRIPTOR = 256
_SIOCGIFFLAGS, _IFF_UP = 0x8913, 0x1


@functools.cache
def request_filter(colour: int, direction: str) -> str:
    dscp = "ip[1] & 0xfc"
    marked = f"{dscp} = {colour << 2}" if colour else f"{dscp} != 4 and {dscp} != 8"
    return portable(f"{direction} and {TO_A_LOCATOR} and {marked}")


@functools.cache
def _compiled(expression: str) -> tuple[Any, bytes]:
    """The program, which must be kept alive, and the socket option that points to it."""
    program = compile_filter(expression)
    return program, bytes(sock_fprog(program.bf_len, program.bf_insns))


def attach_filter(capture: socket.socket, expression: str) -> None:
    _, code = _compiled(expression)
    capture.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, code)


def precompile() -> None:
    """Compile every filter once, for all the daemons that are forked afterwards."""
    for colour in COLOURS:
        for direction in ("inbound", "outbound"):
            _compiled(request_filter(colour, direction))


@functools.lru_cache(1)
def _device(interface: str) -> NetworkInterface:
    """Given only a name, Scapy would first dissect a list of every interface."""
    return NetworkInterface(InterfaceProvider(), {"network_name": interface})


class Tap:
    """Counts the packets on one interface that match a filter."""

    def __init__(self, interface: str, expression: str) -> None:
        device = _device(interface)
        # Protocol 0 receives nothing, so the filter is in place before the first packet. It also
        # spares the wait for other CPUs that binding an already listening socket costs.
        with conf.L2listen(iface=device, type=0, promisc=False, nofilter=1) as capture:
            # Scapy select()s on each new socket, which fails above descriptor 1023. A hub has
            # more sockets than that, so each is moved up to leave the low numbers free.
            moved = fcntl.fcntl(capture.fileno(), fcntl.F_DUPFD_CLOEXEC, _FIRST_DESCRIPTOR)
        self._socket = socket.socket(fileno=moved)
        attach_filter(self._socket, expression)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 0)
        self._socket.bind((interface, ETH_P_ALL))
        self._total = self.unsorted = 0
        self._by_service: Counter[int] | None = None
        self._cleared_at = 0

    def total(self) -> int:
        """All matches so far. The kernel's count includes those that it had no room to queue."""
        matched, dropped = capture_counts(self._socket)
        self._total += matched
        if self._by_service is not None:
            self.unsorted += dropped
            for _ in range(matched - dropped):
                self._by_service[SERVICE_BY_LAST_BYTE[self._next_packet()[-1]]] += 1
        return self._total

    def count(self, service: int) -> int:
        total = self.total()
        return total - self._cleared_at if self._by_service is None else self._by_service[service]

    def clear(self, service: int) -> None:
        self._cleared_at = self.total()
        if self._by_service is not None:
            del self._by_service[service]

    def reset(self, *, by_service: bool) -> None:
        """Count from nothing. To count ``by_service`` it must queue every packet."""
        if by_service or self._by_service is not None:
            self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, QUEUE_BYTES * by_service)
        # It may end only when the count and the queue are empty at once.
        capture_counts(self._socket)
        while by_service:
            with contextlib.suppress(BlockingIOError):
                while self._next_packet():
                    pass
            if not capture_counts(self._socket)[0]:
                break
        self._total = self._cleared_at = self.unsorted = 0
        self._by_service = Counter() if by_service else None

    def _next_packet(self) -> bytes:
        try:
            return self._socket.recv(_TO_THE_LOCATORS_END, socket.MSG_DONTWAIT)
        except OSError as error:
            # The socket says once, ahead of its queue, that its interface has been down.
            if error.errno != errno.ENETDOWN:
                raise
            return self._next_packet()

    def close(self) -> None:
        self._socket.close()


class Meter:
    """A router's request counters. Make it inside the router's network namespace."""

    def __init__(self) -> None:
        prefix = addresses.link_interface(0).removesuffix("0")
        names = [name for _, name in socket.if_nameindex() if name.startswith(prefix)]
        self._links = {
            neighbour: _taps(addresses.link_interface(neighbour), "outbound")
            for neighbour in sorted(int(name.removeprefix(prefix)) for name in names)
        }
        self._own = _taps(addresses.LAN_INTERFACE, "inbound")
        self._delivered = _taps(addresses.LAN_INTERFACE, "outbound")
        self._flags = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    def neighbours(self) -> list[int]:
        return [n for n in self._links if self._is_up(addresses.link_interface(n))]

    def counts(self, colour: int, service: int = 0) -> Counts:
        return Counts(
            own=self._own[colour].count(service),
            forwarded={node: taps[colour].count(service) for node, taps in self._links.items()},
            delivered=self._delivered[colour].count(service),
        )

    def clear(self, colour: int, service: int = 0) -> None:
        for taps in self._all():
            taps[colour].clear(service)

    def reset(self, services: int = 1) -> None:
        for taps in self._all():
            for colour, tap in zip(COLOURS, taps, strict=True):
                tap.reset(by_service=services > 1 and colour != 0)

    def overflowed(self) -> bool:
        """Whether some marked request was counted for no service, since its queue was full."""
        return any(tap.unsorted for taps in self._all() for tap in taps)

    def originated(self) -> int:
        return _total(self._own)

    def totals(self) -> Counts:
        """All requests so far, to any service, marked or not."""
        forwarded = {neighbour: _total(taps) for neighbour, taps in self._links.items()}
        return Counts(self.originated(), forwarded, _total(self._delivered))

    def close(self) -> None:
        """Closing a capture socket waits for every CPU, so a hub closes many at a time."""
        taps = [tap for taps in self._all() for tap in taps]
        with ThreadPoolExecutor(min(len(taps) // 3, 64)) as pool:
            pool.map(Tap.close, taps)

    def _all(self) -> list[list[Tap]]:
        return [self._own, self._delivered, *self._links.values()]

    def _is_up(self, interface: str) -> bool:
        answer = fcntl.ioctl(self._flags, _SIOCGIFFLAGS, struct.pack("16s24x", interface.encode()))
        return bool(struct.unpack_from("16xH", answer)[0] & _IFF_UP)


def _taps(interface: str, direction: str) -> list[Tap]:
    return [Tap(interface, request_filter(colour, direction)) for colour in COLOURS]


def _total(taps: list[Tap]) -> int:
    return sum(tap.total() for tap in taps)
