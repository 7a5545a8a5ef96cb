"""Making a router's multipath routes split flows evenly, whatever other routers chose.

Linux hashes a flow the same way in every namespace. Left alone, the flows that one router sends
left all go left at the next one too, and most equal-cost paths stay idle. Each router needs a
hash of its own, and there are two ways to give it one:

``seed``
    Linux 6.11 has a hash seed for each namespace.
``nftables``
    Any kernel picks the next hop by the packet's addresses. So just before the route is looked
    up, a rule swaps the source address for a seeded hash of the addresses and ports. Just after,
    another puts it back. No capture and no other node sees the swap.

Either way the routes are ordinary multipath routes, of any width.
"""

import hashlib
import os
import socket
import struct
from collections.abc import Iterable
from contextlib import ExitStack

from cdsma.addresses import router_address
from testbed.network import namespaces, netlink
from testbed.network.netlink import attribute, text

_CUSTOM_FIELDS = 3
_ADDRESSES_PROTOCOL_AND_PORTS = 0x37


def has_hash_seed() -> bool:
    return os.path.exists("/proc/sys/net/ipv4/fib_multipath_hash_seed")


def _own_seed(router: int, seed: int, shared: bool) -> int:
    digest = hashlib.sha256(f"{seed} {'all' if shared else router}".encode()).digest()
    return int.from_bytes(digest[:4], "big") >> 1 or 1  # 0 would mean "random"


def spread_flows(router: int, method: str, seed: int, shared: bool = False) -> None:
    """Give the router whose namespace this thread is in its own hash, or the one that all share."""
    own_seed = _own_seed(router, seed, shared)
    if method == "seed":
        namespaces.set_sysctls(
            {
                "fib_multipath_hash_fields": _ADDRESSES_PROTOCOL_AND_PORTS,
                "fib_multipath_hash_policy": _CUSTOM_FIELDS,
                "fib_multipath_hash_seed": own_seed,
            }
        )
    else:
        netlink.send([_ruleset(router, own_seed)], _NETLINK_NETFILTER)


def reseed(routers: Iterable[int], method: str, seed: int, *, shared: bool) -> None:
    """Change the hashes that ``spread_flows`` gave. Each router changes in one step."""
    # Closing a channel waits for the old rules to be freed. Closed together, all wait once.
    with ExitStack() as channels:
        for router in routers:
            own_seed = _own_seed(router, seed, shared)
            with namespaces.inside(f"r{router}"):
                if method == "seed":
                    namespaces.set_sysctls({"fib_multipath_hash_seed": own_seed})
                else:
                    channel = channels.enter_context(netlink.connect(_NETLINK_NETFILTER))
                    netlink.send_on(channel, [_new_swaps(router, own_seed)])


# The rules are sent as the kernel's own instructions. That saves starting nft for each router,
# and its versions disagree on byte order when a mark is copied to and from a header.

RULES = """
table ip ecmp {
    chain swap {
        type filter hook prerouting priority filter; policy accept;
        ip protocol tcp SWAP
        ip protocol udp SWAP
    }
    chain restore {
        type filter hook forward priority filter; policy accept;
        ip saddr 11.0.0.0/8 ip saddr set meta mark
    }
}
""".replace(
    "SWAP",
    """
    ip ttl > 1 ip daddr != ROUTER ip frag-off & 16383 == 0
    meta mark set ip saddr
    ip saddr set jhash ip saddr . ip daddr . @th,0,32 mod 4294967295 seed SEED
    @nh,96,8 set 0xb
    """,
)
"""What the instructions below say, as ``nft list ruleset`` shows them. A test compares the two."""

_NETLINK_NETFILTER, _NFTABLES, _BATCH_BEGIN, _BATCH_END = 12, 10, 16, 17
_NEW_TABLE, _NEW_CHAIN, _NEW_RULE, _DELETE_RULES = 0, 3, 6, 8
_PREROUTING, _FORWARD = 0, 2
_IP_HEADER, _TRANSPORT_HEADER = 1, 2
_FRAGMENT, _TTL, _PROTOCOL, _SOURCE, _DESTINATION = 6, 8, 9, 12, 16  # offsets in the IP header
_EQUAL, _UNEQUAL, _GREATER = 0, 1, 4
_MARK = 3
_REGISTER = 8  # the first of the consecutive 32-bit registers
_TABLE = attribute(1, text("ecmp"))
_STAND_IN_NETWORK = 11  # the first byte of a swapped address: unicast, and not the lab's


def _fields(*values: int | bytes | None) -> bytes:
    """Attributes numbered from 1. An integer is big-endian, and bytes are nested attributes."""
    return b"".join(
        attribute(kind, struct.pack("!I", value))
        if isinstance(value, int)
        else attribute(kind | netlink.NESTED, value)
        for kind, value in enumerate(values, 1)
        if value is not None
    )


def _step(name: str, *values: int | bytes | None) -> bytes:
    return _fields(attribute(1, text(name)) + _fields(None, _fields(*values)))


def _load(header: int, offset: int, size: int, register: int = _REGISTER) -> bytes:
    return _step("payload", register, header, offset, size)


def _store(offset: int, size: int) -> bytes:
    # Checksums are left alone: the header is itself again before anything checks them.
    return _step("payload", None, _IP_HEADER, offset, size, _REGISTER)


def _compare(relation: int, value: bytes) -> bytes:
    return _step("cmp", _REGISTER, relation, attribute(1, value))


def _require(offset: int, relation: int, value: bytes) -> bytes:
    return _load(_IP_HEADER, offset, len(value)) + _compare(relation, value)


def _swap(router: int, protocol: int, seed: int) -> bytes:
    fragment_bits, nothing = attribute(1, b"\x3f\xff"), attribute(1, bytes(2))
    return b"".join(
        [
            _require(_PROTOCOL, _EQUAL, bytes([protocol])),
            # The router itself answers these two kinds, so it needs their true source.
            _require(_TTL, _GREATER, b"\1"),
            _require(_DESTINATION, _UNEQUAL, socket.inet_aton(router_address(router))),
            # Only the first fragment of a datagram has ports, and all should take one path.
            _load(_IP_HEADER, _FRAGMENT, 2),
            _step("bitwise", _REGISTER, _REGISTER, 2, fragment_bits, nothing),
            _compare(_EQUAL, bytes(2)),
            _load(_IP_HEADER, _SOURCE, 4),
            _step("meta", None, _MARK, _REGISTER),
            _load(_IP_HEADER, _SOURCE, 4),
            _load(_IP_HEADER, _DESTINATION, 4, _REGISTER + 1),
            _load(_TRANSPORT_HEADER, 0, 4, _REGISTER + 2),
            _step("hash", _REGISTER, _REGISTER, 12, 0xFFFFFFFF, seed),
            _store(_SOURCE, 4),
            _step("immediate", _REGISTER, attribute(1, bytes([_STAND_IN_NETWORK]))),
            _store(_SOURCE, 1),
        ]
    )


def _restore() -> bytes:
    return (
        _require(_SOURCE, _EQUAL, bytes([_STAND_IN_NETWORK]))
        + _step("meta", _REGISTER, _MARK)
        + _store(_SOURCE, 4)
    )


def _request(kind: int, body: bytes, flags: int = netlink.CREATE) -> bytes:
    header = struct.pack("!BBH", socket.AF_INET, 0, 0)
    return netlink.message(_NFTABLES << 8 | kind, flags, header + _TABLE + body)


def _chain(name: str, hook: int) -> bytes:
    where = _fields(None, None, None, _fields(hook, 0)) + attribute(7, text("filter"))
    return _request(_NEW_CHAIN, attribute(3, text(name)) + where)


def _rule(chain: str, steps: bytes) -> bytes:
    return _request(_NEW_RULE, attribute(2, text(chain)) + _fields(None, None, None, steps))


def _swaps(router: int, seed: int) -> bytes:
    protocols = socket.IPPROTO_UDP, socket.IPPROTO_TCP
    return b"".join(_rule("swap", _swap(router, protocol, seed)) for protocol in protocols)


def _transaction(*requests: bytes) -> bytes:
    subsystem = struct.pack("!BBH", socket.AF_UNSPEC, 0, _NFTABLES)
    begin, end = (netlink.message(kind, 0, subsystem) for kind in (_BATCH_BEGIN, _BATCH_END))
    return b"".join([begin, *requests, end])


def _ruleset(router: int, seed: int) -> bytes:
    return _transaction(
        _request(_NEW_TABLE, b""),
        _chain("swap", _PREROUTING),
        _swaps(router, seed),
        _chain("restore", _FORWARD),
        _rule("restore", _restore()),
    )


def _new_swaps(router: int, seed: int) -> bytes:
    flush = _request(_DELETE_RULES, attribute(2, text("swap")), flags=0)
    return _transaction(flush, _swaps(router, seed))
