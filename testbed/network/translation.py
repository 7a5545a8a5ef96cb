"""The part of translating a service's address that a switch cannot do, in the kernel beside it.

OpenFlow cannot reach the header that an ICMP error quotes, by which the receiver finds its socket.
And when Open vSwitch's userspace datapath changes an address in a later fragment, it corrects a
checksum that is not there, and so damages the data. So switches leave the addresses of later
fragments alone. The rules here keep no state, and a move changes none of them.

A lab can do without them, and leaves out those that the kernel refuses. Each ``at_`` function sets
up the namespace that its thread is in.
"""

import functools
import socket
from itertools import chain
from typing import NamedTuple

from cdsma import addresses
from host_daemon import nftables as nft
from host_daemon.nftables import (
    DESTINATION,
    EQUAL,
    IP_HEADER,
    SOURCE,
    TRANSPORT_HEADER,
    RulesRefused,
)
from testbed.network import namespaces, remedies

_ERRORS = (3, 11, 12)  # destination unreachable, time exceeded, parameter problem
_LOCATOR_IN_SOURCE_MAC = 8
_BEFORE_REASSEMBLY = -450

_LATER_FRAGMENT = nft.require_bits(nft.FRAGMENT, b"\x1f\xff", nft.UNEQUAL)


class _Rules(NamedTuple):
    fragments: list[bytes]
    errors: list[bytes]


_NEEDED_FOR = {
    "fragments": "datagrams larger than one packet",
    "errors": "traceroute, closed UDP ports and path MTU discovery",
}


class _Addresses(NamedTuple):
    """A node's addresses for service 0, or for all the others, whose last ``bits`` say which.

    So a packet passes as few rules with 64 services as with two.
    """

    bits: int
    service: bytes
    locator: bytes
    alias: bytes

    @classmethod
    def at(cls, node: int, service: int) -> "_Addresses":
        bits = addresses.MAX_SERVICES - 1 if service else 0
        own = addresses.locator_address(node, service), addresses.client_alias(node, service)
        packed = map(socket.inet_aton, (addresses.service_address(service), *own))
        return cls(bits, *(each[:3] + bytes([each[3] & ~bits]) for each in packed))

    def has(self, field: int, address: bytes, header: int = IP_HEADER) -> bytes:
        """``address`` is a whole address, or only its last byte, to match that of any node."""
        size = len(address)
        mask = (b"\xff\xff\xff" + bytes([255 - self.bits]))[-size:]
        same = nft.mask(mask, bytes(size)) if self.bits else b""
        return nft.load(header, field + 4 - size, size) + same + nft.compare(EQUAL, address)

    def quotes(self, field: int, address: bytes) -> bytes:
        return self.has(nft.QUOTED + field, address, TRANSPORT_HEADER)

    def of(self, address: bytes, other: bytes) -> bytes:
        """``address``, for the service of the address that ``other`` loads."""
        return other + nft.mask(bytes([0, 0, 0, self.bits]), address)


def _set(field: int, value: bytes) -> bytes:
    return value + nft.store(IP_HEADER, field, 4, nft.CHECKSUM)


def _set_quoted(*changes: tuple[int, bytes]) -> bytes:
    """Give fields of the quoted header these values, and keep both checksums right.

    In an ICMP packet the kernel will update a checksum only at ICMP's own offset, so the quoted
    one is put there meanwhile. ICMP's then goes back as it was, since a header with a right
    checksum always has the same sum.
    """
    outer, quoted, kept = nft.ICMP_CHECKSUM, nft.QUOTED + nft.CHECKSUM, nft.REGISTER + 1

    def copy(source: int, target: int) -> bytes:
        return nft.load(TRANSPORT_HEADER, source, 2) + nft.store(TRANSPORT_HEADER, target, 2)

    return b"".join(
        [
            nft.load(TRANSPORT_HEADER, outer, 2, kept),
            copy(quoted, outer),
            *(
                value + nft.store(TRANSPORT_HEADER, nft.QUOTED + field, 4, outer)
                for field, value in changes
            ),
            copy(outer, quoted),
            nft.store(TRANSPORT_HEADER, outer, 2, register=kept),
        ]
    )


def _own(field: int) -> bytes:
    return nft.load(IP_HEADER, field, 4)


def _quoted(field: int) -> bytes:
    return nft.load(TRANSPORT_HEADER, nft.QUOTED + field, 4)


def _load(rules: _Rules) -> None:
    icmp = nft.require(nft.PROTOCOL, EQUAL, bytes([socket.IPPROTO_ICMP]))
    icmp += nft.require_bits(nft.FRAGMENT, b"\x1f\xff", EQUAL)
    whole = [_LATER_FRAGMENT + rule for rule in rules.fragments] + [
        icmp + nft.require(0, EQUAL, bytes([kind]), TRANSPORT_HEADER) + rule
        for rule in rules.errors
        for kind in _ERRORS
    ]
    if whole:
        arriving = nft.Chain("arriving", nft.PREROUTING, whole, _BEFORE_REASSEMBLY)
        nft.add_table("the service address", "translation", [arriving])


@functools.cache
def _refused() -> dict[str, str]:
    """The fields of ``_Rules`` that this kernel does not take, each with its reason."""
    refused, samples = {}, (_router_rules(0, 0), _host_rules(0, 0), _server_rules())
    for kind in _Rules._fields:
        rules = [rule for sample in samples for rule in getattr(sample, kind)]
        with namespaces.scratch():
            try:
                _load(_Rules([], [])._replace(**{kind: rules}))
            except RulesRefused as refusal:
                refused[kind] = refusal.reason
    return refused


def what_is_lost() -> str | None:
    """What will not work in a lab on this kernel, with the cause and the remedy."""
    if not (refused := _refused()):
        return None
    lost, reason = "; ".join(_NEEDED_FOR[kind] for kind in refused), min(refused.values())
    return (
        f"These do not work at the service address: {lost}. The kernel refuses their nftables "
        f"rules ({reason}). {remedies.refused_rules(reason, 'nf_tables')}"
    )


def _install(*sets: _Rules) -> None:
    rules = _Rules(*(list(chain(*kind)) for kind in zip(*sets, strict=True)))
    _load(rules._replace(**{kind: [] for kind in _refused()}))


def at_router(node: int, services: int = 1) -> None:
    _install(*(_router_rules(node, service) for service in range(min(services, 2))))


def at_host(node: int, services: int = 1) -> None:
    _install(*(_host_rules(node, service) for service in range(min(services, 2))))


def at_server() -> None:
    _install(_server_rules())


def _router_rules(node: int, service: int) -> _Rules:
    """Later fragments from the switch. It names the host's locator in their source MAC."""
    ours = _Addresses.at(node, service)
    target = nft.load(nft.LINK_HEADER, _LOCATOR_IN_SOURCE_MAC, 4)
    request = ours.has(DESTINATION, ours.service)
    request += _set(SOURCE, ours.of(ours.alias, _own(DESTINATION))) + _set(DESTINATION, target)
    reply = ours.has(SOURCE, ours.service) + ours.has(DESTINATION, ours.alias[3:])
    reply += _set(SOURCE, ours.of(ours.locator, _own(SOURCE)))
    return _Rules([request, reply], [])


def _host_rules(node: int, service: int) -> _Rules:
    """What comes back to a client, and the errors that clients send to this host as the service."""
    ours = _Addresses.at(node, service)
    me = nft.constant(socket.inet_aton(addresses.host_address(node)))
    reply = ours.has(DESTINATION, ours.alias)
    reply += _set(SOURCE, ours.of(ours.service, _own(DESTINATION))) + _set(DESTINATION, me)
    about_a_request, asked = ours.quotes(SOURCE, ours.alias), ours.of(ours.service, _quoted(SOURCE))
    about_a_reply = ours.has(DESTINATION, ours.locator) + ours.quotes(SOURCE, ours.service)
    return _Rules(
        [reply],
        [
            about_a_request + ours.has(SOURCE, ours.locator[3:]) + _set(SOURCE, asked),
            about_a_request + _set_quoted((DESTINATION, asked), (SOURCE, me)),
            about_a_reply + _set_quoted((SOURCE, _own(DESTINATION)), (DESTINATION, _own(SOURCE))),
        ],
    )


def _server_rules() -> _Rules:
    """What reaches the user's own server, from whichever switch."""
    ours = _Addresses.at(0, 0)
    service, a_locator = nft.constant(ours.service), ours.locator[3:]
    from_a_client = ours.has(SOURCE, ours.alias[3:]) + ours.quotes(SOURCE, ours.service)
    return _Rules(
        [ours.has(DESTINATION, a_locator) + _set(DESTINATION, service)],
        [
            from_a_client + _set_quoted((DESTINATION, _own(SOURCE))),
            ours.quotes(SOURCE, a_locator) + _set_quoted((SOURCE, service)),
        ],
    )
