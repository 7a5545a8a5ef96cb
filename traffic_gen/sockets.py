"""Non-blocking UDP sockets that hold a burst, are read in batches, and send on many flows."""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator
from typing import Any

from cdsma import addresses

SO_SNDBUFFORCE = 32
SO_RCVBUFFORCE = 33
SO_TIMESTAMPNS = 35
ETH_P_ALL = 3

SOURCE_PORTS = range(10_000, 65_536)
FIRST_ID = 1
"""The IP identification that a ``FlowSender`` gives. The kernel would replace 0."""

_BUFFER_BYTES = 4 << 20
_BATCH = 256
_IP_AND_UDP = struct.Struct("!BB2xH2xBB2x4s4sHHH2x")
_TIMESPEC = struct.Struct("ll")
_SOL_PACKET, _PACKET_STATISTICS = 263, 6


def udp_socket(port: int) -> socket.socket:
    """Listen on ``port`` at all of this network namespace's addresses."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setblocking(False)
    # These are limits, not allocations. The forcing options ignore the machine-wide maximum.
    sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _BUFFER_BYTES)
    sock.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, _BUFFER_BYTES)
    sock.bind(("", port))
    return sock


def read_datagrams(sock: socket.socket) -> Iterator[tuple[bytes, str]]:
    """The datagrams that are waiting, with their source addresses; never enough to stall a loop."""
    for _ in range(_BATCH):
        try:
            data, (address, _port) = sock.recvfrom(65535)
        except BlockingIOError:
            return
        yield data, address


def read_stamped(sock: socket.socket, most: int = 100_000) -> Iterator[tuple[bytes, float, Any]]:
    """The short packets that wait at a socket with ``SO_TIMESTAMPNS``, and their addresses.

    Each comes with the time, on the monotonic clock, at which the kernel received it.
    """
    ahead = _clock_offset()
    for _ in range(most):
        try:
            data, stamps, _, address = sock.recvmsg(256, 64)
        except BlockingIOError:
            return
        seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
        yield data, seconds + ahead + nanoseconds / 1e9, address


def _clock_offset() -> float:
    """How far the monotonic clock is ahead of the wall clock, read with no stall in between."""
    for _ in range(3):
        before, wall, after = time.monotonic(), time.time(), time.monotonic()
        if after - before < 2e-5:
            break
    return before - wall


def capture_counts(capture: socket.socket) -> tuple[int, int]:
    """Since last asked: the packets that matched, and those of them that there was no room for."""
    matched, dropped = struct.unpack("II", capture.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
    return matched, dropped


class FlowSender:
    """Sends from a node's host to one port. Each flow has a source port, for ECMP to hash."""

    def __init__(self, node: int, port: int) -> None:
        self._source, self._port = socket.inet_aton(addresses.host_address(node)), port
        self._raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
        self._raw.setblocking(False)

    def send(self, payload: bytes, address: str, flow: int, dscp: int = 0) -> None:
        # The kernel fills in the IP length and checksum. A UDP checksum of 0 means none.
        headers = _IP_AND_UDP.pack(
            0x45,
            dscp << 2,
            FIRST_ID,
            addresses.INITIAL_TTL,
            socket.IPPROTO_UDP,
            self._source,
            socket.inet_aton(address),
            SOURCE_PORTS[flow % len(SOURCE_PORTS)],
            self._port,
            8 + len(payload),
        )
        # A packet that cannot leave is a lost packet, and its request is retried like one.
        with contextlib.suppress(OSError):
            self._raw.sendto(headers + payload, (address, 0))

    def close(self) -> None:
        self._raw.close()
