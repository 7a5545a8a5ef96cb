"""The few rtnetlink requests that build a lab, as bytes.

A large lab takes hundreds of thousands of requests in 1,500 namespaces. Starting ``ip`` in each,
or encoding them with pyroute2, would take longer than all the rest of the start.
"""

import contextlib
import os
import socket
import struct
import sys
from collections.abc import Iterable, Iterator, Sequence

from host_daemon.netlink import (
    ACK,
    CREATE,
    DONE,
    ERROR,
    EXCLUSIVE,
    HEADER,
    REPLACE,
    REQUEST,
    Refused,
    attribute,
    connect,
    message,
    send_on,
    text,
)

LOOPBACK = 1
"""The index of ``lo`` in every namespace."""
LAST_TABLE = 253
"""The routing table that is tried after the main one."""

BIRD = 12
"""The protocol of the routes that it makes."""

_GETROUTE, _DUMP = 26, 0x300
_NEWLINK, _DELLINK, _NEWADDR, _NEWROUTE, _DELROUTE, _NEWNEIGH = 16, 17, 20, 24, 25, 28
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_LINKINFO, _IFLA_NET_NS_FD = 1, 3, 18, 28
_IFLA_NUM_TX_QUEUES, _IFLA_NUM_RX_QUEUES = 31, 32
_IFLA_OPERSTATE, _DORMANT = 16, 5
_INFO_KIND, _INFO_DATA, _VETH_PEER = 1, 2, 1
_IFF_UP, _IFF_NOARP = 0x1, 0x80
_IFA_ADDRESS, _IFA_LOCAL = 1, 2
_NDA_DST, _NDA_LLADDR, _NUD_PERMANENT = 1, 2, 0x80
_RTA_DST, _RTA_OIF, _RTA_GATEWAY, _RTA_PRIORITY, _RTA_MULTIPATH = 1, 4, 5, 6, 9
_MAIN_TABLE, _STATIC, _ANY_SCOPE, _UNICAST, _UNREACHABLE, _ONLINK = 254, 4, 255, 1, 7, 4

_DEAD = 1
_CHANGED_MEANWHILE, _DUMPS = 0x10, 20
_LINK_NEWS, _ROUTE_NEWS = 0x1, 0x40

# The header, an rtmsg, and the attributes for the destination and the metric.
_ROUTE = struct.Struct("=IHHII8BIHH4sHHI")
_HOP = struct.Struct("=HBBi")
_LARGEST_REPLY = 64 * 1024
_REQUESTS = {
    _NEWLINK: "set up an interface",
    _DELLINK: "remove an interface",
    _NEWADDR: "give an interface its address",
    _NEWROUTE: "add a route",
    _DELROUTE: "remove a route",
    _GETROUTE: "list the routes",
    _NEWNEIGH: "add a neighbour's MAC address",
}


def _number(kind: int, value: int) -> bytes:
    return attribute(kind, struct.pack("=I", value))


def _mac(address: str) -> bytes:
    return bytes.fromhex(address.replace(":", ""))


def _link(index: int, flags: int = 0, changed: int = 0) -> bytes:
    return struct.pack("=BxHiII", socket.AF_UNSPEC, 0, index, flags, changed)


def veth_end(name: str, index: int, mac: str | None, namespace: int) -> bytes:
    """One end for ``add_veth``. ``namespace`` is a descriptor, and index 0 means any."""
    return (
        _link(index, _IFF_NOARP, _IFF_NOARP)
        + attribute(_IFLA_IFNAME, text(name))
        + (attribute(_IFLA_ADDRESS, _mac(mac)) if mac else b"")
        + _number(_IFLA_NET_NS_FD, namespace)
        # The default is a queue for each processor.
        + _number(_IFLA_NUM_TX_QUEUES, 1)
        + _number(_IFLA_NUM_RX_QUEUES, 1)
    )


def add_veth(one: bytes, other: bytes) -> bytes:
    peer = attribute(_INFO_DATA, attribute(_VETH_PEER, other))
    kind = attribute(_IFLA_LINKINFO, attribute(_INFO_KIND, b"veth") + peer)
    return message(_NEWLINK, CREATE | EXCLUSIVE, one + kind)


def set_link(index: int, *, up: bool) -> bytes:
    """An interface that goes down is marked dormant at once.

    The kernel takes up to a second to note the change. Brought up within that time, the interface
    would show as running before it can send.
    """
    state = b"" if up else attribute(_IFLA_OPERSTATE, bytes([_DORMANT]))
    return message(_NEWLINK, 0, _link(index, _IFF_UP * up, _IFF_UP) + state)


def set_up_tap(index: int) -> bytes:
    flags = _IFF_NOARP | _IFF_UP
    return message(_NEWLINK, 0, _link(index, flags, flags))


def delete_link(index: int) -> bytes:
    return message(_DELLINK, 0, _link(index))


def add_address(index: int, address: str, length: int, peer: str | None = None) -> bytes:
    own, other = socket.inet_aton(address), socket.inet_aton(peer or address)
    body = struct.pack("=4BI", socket.AF_INET, length, 0, 0, index)
    body += attribute(_IFA_LOCAL, own) + attribute(_IFA_ADDRESS, other)
    return message(_NEWADDR, CREATE | REPLACE, body)


def add_neighbour(index: int, address: str, mac: str) -> bytes:
    """A permanent entry. These do not count against the machine-wide neighbour table limit."""
    body = struct.pack("=B3xiHBB", socket.AF_INET, index, _NUD_PERMANENT, 0, 0)
    body += attribute(_NDA_DST, socket.inet_aton(address)) + attribute(_NDA_LLADDR, _mac(mac))
    return message(_NEWNEIGH, CREATE | REPLACE, body)


def next_hop(index: int, gateway: str) -> bytes:
    """A next hop for ``add_route``. The gateway need not be in any subnet of the interface."""
    via = attribute(_RTA_GATEWAY, socket.inet_aton(gateway))
    return _HOP.pack(_HOP.size + len(via), _ONLINK, 0, index) + via


def _route(
    kind: int,
    flags: int,
    scope: int,
    type_: int,
    key: tuple[int, int, int],
    rest: bytes,
    table: int = _MAIN_TABLE,
    hop_flags: int = 0,
) -> bytes:
    prefix, length, metric = key
    return _ROUTE.pack(
        _ROUTE.size + len(rest), kind, REQUEST | flags, 0, 0,
        socket.AF_INET, length, 0, 0, table, _STATIC, scope, type_, hop_flags,
        8, _RTA_DST, prefix.to_bytes(4, "big"),
        8, _RTA_PRIORITY, metric,
    ) + rest  # fmt: skip


def add_route(key: tuple[int, int, int], next_hops: bytes, table: int = _MAIN_TABLE) -> bytes:
    """Add or replace the route ``(prefix, length, metric)``. No next hops means unreachable."""
    if not next_hops:
        return _route(_NEWROUTE, CREATE | REPLACE, 0, _UNREACHABLE, key, b"", table)
    size, flags, _, index = _HOP.unpack_from(next_hops)
    if size == len(next_hops):  # a plain route, which a kernel without multipath takes too
        hop = _number(_RTA_OIF, index) + next_hops[_HOP.size :]
        return _route(_NEWROUTE, CREATE | REPLACE, 0, _UNICAST, key, hop, table, flags)
    hops = attribute(_RTA_MULTIPATH, next_hops)
    return _route(_NEWROUTE, CREATE | REPLACE, 0, _UNICAST, key, hops, table)


def delete_route(key: tuple[int, int, int]) -> bytes:
    return _route(_DELROUTE, 0, _ANY_SCOPE, 0, key, b"")


def _attributes(data: bytes, at: int) -> dict[int, bytes]:
    found = {}
    while at < len(data):
        size, kind = struct.unpack_from("=HH", data, at)
        found[kind] = data[at + 4 : at + size]
        at += size + -size % 4
    return found


def _dump(kind: int, body: bytes) -> list[bytes]:
    """All of a table. Raises ``Refused`` rather than give a part of it."""
    for _ in range(_DUMPS):
        rows = list(_dump_once(kind, body))
        if not any(flags & _CHANGED_MEANWHILE for flags, _ in rows):
            return [row for _, row in rows[:-1]]
    raise Refused(_REQUESTS[kind], "the table kept changing")


def _dump_once(kind: int, body: bytes) -> Iterator[tuple[int, bytes]]:
    """Each message's flags and body. The last is the one that ends the dump."""
    with connect() as channel:
        # The kernel sizes its replies by the last read, and a wide route needs a large one.
        channel.send(message(DONE, ACK, b""))
        channel.recv(_LARGEST_REPLY)
        channel.send(message(kind, _DUMP, body))
        while True:
            replies, at = channel.recv(_LARGEST_REPLY), 0
            while at < len(replies):
                size, answer, flags, *_ = HEADER.unpack_from(replies, at)
                row, at = replies[at + HEADER.size : at + size], at + size + -size % 4
                yield flags, row
                if answer in (ERROR, DONE):
                    # A dump that fails part of the way says so in its last message.
                    if (code := int.from_bytes(row[:4], sys.byteorder, signed=True)) < 0:
                        raise Refused(_REQUESTS[kind], os.strerror(-code))
                    return


def read_routes(maker: int | None = None) -> dict[tuple[int, int, int], list[int]]:
    """This namespace's routes, by the keys of ``add_route``: the interfaces that each leaves by.

    With ``maker``, only the routes of that protocol.
    """
    found = {}
    for route in _dump(_GETROUTE, struct.pack("=B11x", socket.AF_INET)):
        _, length, _, _, table, protocol, _, type_ = route[:8]
        if table != _MAIN_TABLE or maker not in (None, protocol):
            continue
        details = _attributes(route, 12)
        interfaces = []
        if _RTA_OIF in details and type_ == _UNICAST:
            interfaces.append(struct.unpack("=i", details[_RTA_OIF])[0])
        hops, at = details.get(_RTA_MULTIPATH, b""), 0
        while at < len(hops):
            size, flags, _, index = struct.unpack_from("=HBBi", hops, at)
            if not flags & _DEAD:
                interfaces.append(index)
            at += size
        prefix = int.from_bytes(details.get(_RTA_DST, b""), "big")
        (metric,) = struct.unpack("=I", details.get(_RTA_PRIORITY, bytes(4)))
        found[prefix, length, metric] = interfaces
    return found


class RouteWatch:
    """Readable once a route of this thread's namespace may have changed."""

    def __init__(self) -> None:
        self._channel = connect()
        self._channel.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        self._channel.setblocking(False)
        # The routes that go with a link go unannounced.
        self._channel.bind((0, _LINK_NEWS | _ROUTE_NEWS))

    def fileno(self) -> int:
        return self._channel.fileno()

    def clear(self) -> None:
        while True:
            with contextlib.suppress(OSError):  # there was more news than room
                try:
                    self._channel.recv(1)
                except BlockingIOError:
                    return


def send(
    requests: Iterable[bytes], protocol: int = socket.NETLINK_ROUTE, ignore: Sequence[int] = ()
) -> None:
    """Apply requests in this thread's namespace. Raises on any errno not in ``ignore``."""
    with connect(protocol) as channel:
        send_on(channel, requests, ignore, _REQUESTS)
