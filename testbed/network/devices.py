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

_SIOCGIFFLAGS, _SIOCETHTOOL = 0x8913, 0x8946
_ETHTOOL_STXCSUM = 0x17
_IFF_RUNNING = 0x40
_TUNSETIFF = 0x400454CA
_IFF_TAP, _IFF_NO_PI = 0x2, 0x1000
_TAP_QUEUE = 4096
_CARRIER_TIMEOUT = 60.0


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


def make_tap(name: str) -> int:
    """Make an interface in this thread's namespace, whose wire is the returned descriptor."""
    wire = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(wire, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TAP | _IFF_NO_PI))
    netlink.send([netlink.set_up_tap(socket.if_nametoindex(name), _TAP_QUEUE)])
    return wire


def compute_checksums(name: str) -> None:
    """Turn off checksum offload, and with it segmentation offload, in this thread's namespace.

    The userspace datapath forwards bytes as they are, so unfinished checksums would stay so.
    """
    command = array.array("I", [_ETHTOOL_STXCSUM, 0])
    request = struct.pack("16sP16x", name.encode(), command.buffer_info()[0])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        fcntl.ioctl(control, _SIOCETHTOOL, request)


def await_carrier(names: Iterable[str]) -> None:
    """Wait until interfaces of this thread's namespace send. For a moment after "up", they drop."""
    deadline = time.monotonic() + _CARRIER_TIMEOUT
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        for name in names:
            request = struct.pack("16s24x", name.encode())
            while True:
                reply = fcntl.ioctl(control, _SIOCGIFFLAGS, request)
                if struct.unpack_from("H", reply, 16)[0] & _IFF_RUNNING:
                    break
                if time.monotonic() > deadline:
                    raise RunError(f"Interface {name} did not come up.")
                time.sleep(0.001)


def open_counters() -> BinaryIO:
    """Those of this thread's namespace. Any thread can read them later, without entering it."""
    return open("/proc/thread-self/net/dev", "rb", buffering=0)


def _send_counter(counters: BinaryIO, column: int) -> dict[str, int]:
    counters.seek(0)
    named = (row.partition(":") for row in counters.read().decode(errors="replace").split("\n"))
    return {name.strip(): int(counts.split()[column]) for name, _, counts in named if counts}


def sent_bytes(counters: BinaryIO) -> dict[str, int]:
    """By interface, Ethernet headers included."""
    return _send_counter(counters, 8)


def send_drops() -> int:
    """Packets that interfaces of this thread's namespace could not pass to their other end."""
    with open_counters() as counters:
        return sum(_send_counter(counters, 11).values())
