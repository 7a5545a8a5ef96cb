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
from collections.abc import Iterable
from contextlib import ExitStack

from cdsma.addresses import LAN_INTERFACE, host_address, router_address
from host_daemon import nftables as nft
from host_daemon.netlink import connect, send_on
from host_daemon.nftables import EQUAL, IP_HEADER, REGISTER, SOURCE
from testbed.network import namespaces, netlink

_FEATURE = "an even ECMP split"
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
        chains = [
            nft.Chain("swap", nft.PREROUTING, _swaps(router, own_seed)),
            nft.Chain("restore", nft.FORWARD, [_restore()]),
            nft.Chain("errors", nft.OUTPUT, [_readdress_error()], kind="route"),
        ]
        nft.add_table(_FEATURE, "ecmp", chains)


def allow_errors(router: int) -> None:
    """Under ``nftables``, let a router with its interfaces answer a packet whose source is swapped.

    An ICMP error is made only if it has a route. It is given the packet's mark, the true source.
    """
    namespaces.set_sysctls({"fwmark_reflect": 1})
    anywhere = netlink.next_hop(socket.if_nametoindex(LAN_INTERFACE), host_address(router))
    netlink.send([netlink.add_route((_STAND_IN[0] << 24, 8, 0), anywhere, netlink.LAST_TABLE)])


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
                    channel = channels.enter_context(connect(nft.NETLINK_NETFILTER))
                    swaps = nft.replace_rules("ecmp", "swap", _swaps(router, own_seed))
                    with nft.refusals_name(_FEATURE):
                        send_on(channel, [swaps])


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
    chain errors {
        type route hook output priority filter; policy accept;
        ip protocol icmp ip daddr 11.0.0.0/8 @th,160,32 set meta mark ip daddr set meta mark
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
"""What the instructions below say, as ``nft list`` shows them. A test compares the two."""

_STAND_IN = bytes([11])  # the first byte of a swapped address: unicast, and not the lab's


def _swaps(router: int, seed: int) -> list[bytes]:
    return [_swap(router, protocol, seed) for protocol in (socket.IPPROTO_TCP, socket.IPPROTO_UDP)]


def _swap(router: int, protocol: int, seed: int) -> bytes:
    # Checksums are left alone: the header is itself again before anything checks them.
    return b"".join(
        [
            nft.require(nft.PROTOCOL, EQUAL, bytes([protocol])),
            # The router itself answers these two kinds, so it needs their true source.
            nft.require(nft.TTL, nft.GREATER, b"\1"),
            nft.require(nft.DESTINATION, nft.UNEQUAL, socket.inet_aton(router_address(router))),
            # Only the first fragment of a datagram has ports, and all should take one path.
            nft.require_bits(nft.FRAGMENT, b"\x3f\xff", EQUAL),
            nft.load(IP_HEADER, SOURCE, 4),
            nft.step("meta", None, nft.MARK, REGISTER),
            nft.load(IP_HEADER, SOURCE, 4),
            nft.load(IP_HEADER, nft.DESTINATION, 4, REGISTER + 1),
            nft.load(nft.TRANSPORT_HEADER, 0, 4, REGISTER + 2),
            nft.step("hash", REGISTER, REGISTER, 12, 0xFFFFFFFF, seed),
            nft.store(IP_HEADER, SOURCE, 4),
            nft.constant(_STAND_IN),
            nft.store(IP_HEADER, SOURCE, 1),
        ]
    )


def _restore() -> bytes:
    true_source = nft.step("meta", REGISTER, nft.MARK)
    return nft.require(SOURCE, EQUAL, _STAND_IN) + true_source + nft.store(IP_HEADER, SOURCE, 4)


def _readdress_error() -> bytes:
    """A packet that is too big, or has no route, is refused before its source is restored."""
    true_source = nft.step("meta", REGISTER, nft.MARK)
    return b"".join(
        [
            nft.require(nft.PROTOCOL, EQUAL, bytes([socket.IPPROTO_ICMP])),
            nft.require(nft.DESTINATION, EQUAL, _STAND_IN),
            true_source,
            nft.store(nft.TRANSPORT_HEADER, nft.QUOTED + SOURCE, 4, nft.ICMP_CHECKSUM),
            true_source,
            nft.store(IP_HEADER, nft.DESTINATION, 4, nft.CHECKSUM),
        ]
    )
