"""Network interfaces: making them, and the settings that netlink does not cover."""

import array
import fcntl
import os
import socket
import struct
import time
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple

from cdsma.errors import RunError
from testbed.network import namespaces, netlink
from traffic_gen.sockets import ETH_P_ALL, SO_RCVBUFFORCE, SO_TIMESTAMPNS

_SIOCGIFFLAGS, _SIOCETHTOOL = 0x8913, 0x8946
_ETHTOOL_GLINK, _ETHTOOL_STXCSUM = 0x0A, 0x17
_IFF_UP, _IFF_RUNNING = 0x1, 0x40
_TUNSETIFF, _TUNATTACHFILTER = 0x400454CA, 0x401054D5
_IFF_TAP, _IFF_NO_PI = 0x2, 0x1000
_SO_ATTACH_FILTER = 26
_TAP_BYTES = 4 << 20
_CARRIER_TIMEOUT = 60.0
_READINGS, _SLOWEST_READING = 3, 0.01

TAP_PREFIX = "wire-"


def _bpf(*instructions: tuple[int, int, int, int]) -> "array.array[int]":
    return array.array("B", b"".join(struct.pack("HBBI", *each) for each in instructions))


_NOTHING = _bpf((0x06, 0, 0, 0))  # ret 0
_OUTGOING = _bpf(
    (0x20, 0, 0, 0xFFFFF004),  # ld the packet's type
    (0x15, 0, 1, socket.PACKET_OUTGOING),  # jeq
    (0x06, 0, 0, 0xFFFF),  # ret the frame
    (0x06, 0, 0, 0),  # ret 0
)


class End(NamedTuple):
    """One end of a link. Choosing the index saves asking the kernel for it; 0 lets it choose."""

    namespace: str
    name: str
    ifindex: int
    mac: str | None = None


def make_veth(one: End, other: End) -> None:
    """Join two namespaces. Both ends are left down, and neither will speak ARP."""
    with namespaces.handle(one.namespace) as first, namespaces.handle(other.namespace) as second:
        ends = (
            netlink.veth_end(one.name, one.ifindex, one.mac, first),
            netlink.veth_end(other.name, other.ifindex, other.mac, second),
        )
        netlink.send([netlink.add_veth(*ends)])


def make_tap(name: str) -> tuple[int, socket.socket]:
    """Make an interface in this thread's namespace.

    It receives what is written to the descriptor. What it sends is read from the socket, which
    unlike the descriptor also says when that was.
    """
    wire = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(wire, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TAP | _IFF_NO_PI))
    fcntl.ioctl(wire, _TUNATTACHFILTER, _program(_NOTHING))
    netlink.send([netlink.set_up_tap(socket.if_nametoindex(name))])
    sent = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sent.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, _program(_OUTGOING))
    sent.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    sent.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _TAP_BYTES)
    sent.bind((name, ETH_P_ALL))
    return wire, sent


def _program(code: "array.array[int]") -> bytes:
    return struct.pack("HP", len(code) // 8, code.buffer_info()[0])


def compute_checksums(name: str) -> None:
    """Turn off checksum offload, and with it segmentation offload, in this thread's namespace.

    The userspace datapath forwards bytes as they are, so unfinished checksums would stay so.
    """
    _ethtool(name, _ETHTOOL_STXCSUM)


def _ethtool(name: str, command: int) -> None:
    """One that takes a single value, with the value 0."""
    argument = array.array("I", [command, 0])
    request = struct.pack("16sP16x", name.encode(), argument.buffer_info()[0])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        fcntl.ioctl(control, _SIOCETHTOOL, request)


def _flags(name: str) -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        reply = fcntl.ioctl(control, _SIOCGIFFLAGS, struct.pack("16s24x", name.encode()))
    return int(struct.unpack_from("H", reply, 16)[0])


def is_up(name: str) -> bool:
    """Whether an interface of this thread's namespace is up, whatever its other end is."""
    return bool(_flags(name) & _IFF_UP)


def is_running(name: str) -> bool:
    """Whether the kernel shows an interface of this thread's namespace as ready."""
    return bool(_flags(name) & _IFF_RUNNING)


def await_carrier(names: Iterable[str]) -> None:
    """Wait until interfaces of this thread's namespace send. For a moment after "up", they drop."""
    deadline = time.monotonic() + _CARRIER_TIMEOUT
    for name in names:
        while not is_running(name):
            if time.monotonic() > deadline:
                raise RunError(f"Interface {name} did not come up.")
            time.sleep(0.001)
    # The kernel shows that flag and then starts the queue, under a lock that this call waits for.
    _ethtool("lo", _ETHTOOL_GLINK)


def open_counters() -> BinaryIO:
    """Those of this thread's namespace. Any thread can read them later, without entering it."""
    return open("/proc/thread-self/net/dev", "rb", buffering=0)


def _send_counter(counters: BinaryIO, column: int) -> dict[str, int]:
    counters.seek(0)
    named = (row.partition(":") for row in counters.read().decode(errors="replace").split("\n"))
    return {name.strip(): int(counts.split()[column]) for name, _, counts in named if counts}


def sent_bytes(counters: BinaryIO) -> tuple[float, dict[str, int]]:
    """When they were read, and the bytes by interface, Ethernet headers included."""
    for _ in range(_READINGS):
        began, sent = time.monotonic(), _send_counter(counters, 8)
        # Held up for longer, it cannot tell when the counts were true, and rates would be wrong.
        if time.monotonic() - began < _SLOWEST_READING:
            break
    return began, sent


def send_drops() -> int:
    """Packets that interfaces of this thread's namespace could not pass to their other end."""
    with open_counters() as counters:
        drops = _send_counter(counters, 11)
    # A tap drops every frame, once its socket has a copy.
    return sum(count for name, count in drops.items() if not name.startswith(TAP_PREFIX))


def backlog_drops() -> int:
    """Packets for which a processor's queue had no room, in the whole machine."""
    with open("/proc/thread-self/net/softnet_stat") as processors:
        return sum(int(row.split()[1], 16) for row in processors)
