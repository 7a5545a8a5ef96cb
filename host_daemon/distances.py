"""How a node learns its distance to others: ICMP echoes, or what its router's routes weigh."""

import asyncio
import contextlib
import math
import os
import re
import socket
import struct
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from cdsma import addresses
from host_daemon import namespaces
from host_daemon.running import Traffic
from traffic_gen.sockets import SO_TIMESTAMPNS

ATTEMPTS = 12
"""Enough for lossy links: where half of the echoes are lost, one node in 4,000 seems down."""
IN_FLIGHT = 4
"""All members ping at once, so each keeps few echoes in the network."""
RTT_SAMPLES = 5
"""Queues only ever add delay, so the least of several samples is the distance."""

_ECHO_REPLY, _ECHO_REQUEST = 0, 8
_ECHO = struct.Struct("!BBHHH")
_SOL_RAW, _ICMP_FILTER = 255, 1
_TIMESPEC = struct.Struct("ll")
_OSPF_ROUTE = re.compile(rb"([\d.]+)/24 .* I \(\d+/(\d+)\)")


class Echo(NamedTuple):
    hops: int
    rtt_ms: float


class Pinger:
    """Pings other nodes' hosts, whose kernels answer."""

    def __init__(self, node: int, waits: Callable[[], Sequence[float]], traffic: Traffic) -> None:
        """``waits`` gives the seconds from each echo to the next, or to giving up."""
        self._node = node
        self._waits = waits
        self._identifier = os.getpid() & 0xFFFF
        self._socket: socket.socket | None = None
        self._waiting: dict[tuple[int, int], tuple[int, asyncio.Future[Echo]]] = {}
        self._traffic = traffic
        self._sent = 0

    async def distances(self, targets: Sequence[int], *, rtt: bool) -> dict[int, float]:
        """Hops or milliseconds from each target, and ``inf`` for those that do not answer."""
        found = {target: 0.0 if target == self._node else math.inf for target in targets}
        queue = (target for target in targets if target != self._node)

        async def work() -> None:
            for target in queue:
                for _ in range(RTT_SAMPLES if rtt else 1):
                    if (echo := await self.ping(target)) is None:
                        break
                    found[target] = min(found[target], echo.rtt_ms if rtt else echo.hops)

        await asyncio.gather(*(work() for _ in range(IN_FLIGHT)))
        return found

    async def ping(self, target: int) -> Echo | None:
        """The answer to any of the echoes will do, however late."""
        sock, keys = self._open(), []
        reply: asyncio.Future[Echo] = asyncio.get_running_loop().create_future()
        for wait in self._waits():
            self._sent += 1
            self._traffic.add("ping", _ECHO.size)
            sequence = self._sent & 0xFFFF
            words = (_ECHO_REQUEST << 8) + self._identifier + sequence
            packet = _ECHO.pack(_ECHO_REQUEST, 0, -words % 0xFFFF, self._identifier, sequence)
            keys.append((target, sequence))
            self._waiting[target, sequence] = time.time_ns(), reply
            with contextlib.suppress(OSError):
                sock.sendto(packet, (addresses.host_address(target), 0))
            await asyncio.wait([reply], timeout=wait)
            if reply.done():
                break
        for key in keys:
            self._waiting.pop(key, None)
        return reply.result() if reply.done() else None

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()

    def _open(self) -> socket.socket:
        if self._socket is None:
            sock = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
            sock.setblocking(False)
            sock.setsockopt(_SOL_RAW, _ICMP_FILTER, struct.pack("i", ~(1 << _ECHO_REPLY)))
            # The kernel's time of arrival leaves out the wait for this process to run.
            sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
            asyncio.get_running_loop().add_reader(sock, self._read, sock)
            self._socket = sock
        return self._socket

    def _read(self, sock: socket.socket) -> None:
        with contextlib.suppress(BlockingIOError):
            for _ in range(64):
                data, stamps, _, (source, _) = sock.recvmsg(128, socket.CMSG_SPACE(_TIMESPEC.size))
                start = (data[0] & 15) * 4
                if len(data) < start + _ECHO.size:
                    continue
                *_, identifier, sequence = _ECHO.unpack_from(data, start)
                sent_at, reply = self._waiting.get((addresses.node_of(source), sequence), (0, None))
                if identifier == self._identifier and reply is not None and not reply.done():
                    seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
                    # A path of h hops passes h + 1 routers.
                    hops = max(addresses.INITIAL_TTL - data[8] - 1, 0)
                    took = max(seconds * 10**9 + nanoseconds - sent_at, 0)
                    reply.set_result(Echo(hops, took / 1e6))


class SharedPings:
    """A node's distances are the same for all its services, which would each ping them anew."""

    def __init__(self, measure: Callable[[Sequence[int]], Awaitable[dict[int, float]]]) -> None:
        self._measure = measure
        self._turn = asyncio.Lock()
        self._distance: dict[int, float] = {}
        self._measured_at: dict[int, float] = {}

    async def distances(self, targets: Sequence[int], since: float) -> dict[int, float]:
        """Pings only those that it has not pinged ``since`` then, on the event loop's clock."""
        if self._stale(targets, since):
            async with self._turn:
                stale, now = self._stale(targets, since), asyncio.get_running_loop().time()
                self._distance |= await self._measure(stale)
                self._measured_at |= dict.fromkeys(stale, now)
        return {target: self._distance[target] for target in targets}

    def _stale(self, targets: Sequence[int], since: float) -> list[int]:
        return [node for node in targets if self._measured_at.get(node, -math.inf) < since]


def route_metrics(node: int, router_namespace: str, targets: Sequence[int]) -> dict[int, float]:
    """The weight of this router's path to each target, from its routing table."""
    with namespaces.inside(router_namespace), open("/proc/thread-self/net/route") as table:
        rows = [line.split() for line in table][1:]
    metrics = {node: 0.0}
    for interface, destination, *_, metric, mask in (row[:8] for row in rows):
        if int(mask, 16).bit_count() == 24 and interface != "*":
            address = socket.inet_ntoa(struct.pack("I", int(destination, 16)))
            weight = (int(metric) & 0xFFFFFFFF) / addresses.ROUTE_METRIC_SCALE
            metrics.setdefault(addresses.node_of(address), weight)
    return {target: metrics.get(target, math.inf) for target in targets}


async def ospf_metrics(
    node: int, bird_socket: str, weight_per_cost: float, targets: Sequence[int]
) -> dict[int, float]:
    """The same from this router's BIRD, which keeps paths' costs out of the kernel's table."""
    metrics = {node: 0.0}
    with contextlib.suppress(OSError):  # A router whose BIRD is down reaches nobody.
        reader, writer = await asyncio.open_unix_connection(bird_socket)
        with contextlib.closing(writer):
            await reader.readline()  # its greeting
            writer.write(b"show route primary\n")
            while (line := await reader.readline()) and not re.match(rb"\d{4} ", line):
                if route := _OSPF_ROUTE.search(line):
                    # The last step, from a router to its own subnet, costs 1.
                    weight = (int(route[2]) - 1) * weight_per_cost
                    metrics[addresses.node_of(route[1].decode())] = weight
    return {target: metrics.get(target, math.inf) for target in targets}
