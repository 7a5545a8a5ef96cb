"""The part of translating the service address that a switch cannot do, in the kernel beside it.

OpenFlow cannot reach the header that an ICMP error quotes, by which the receiver finds its socket.
And when Open vSwitch's userspace datapath changes an address in a later fragment, it corrects a
checksum that is not there, and so damages the data. So switches leave the addresses of later
fragments alone. The rules here keep no state, and a move changes none of them.

A lab can do without them, and leaves out those that the kernel refuses. Each ``at_`` function sets
up the namespace that its thread is in.
"""

import functools
import socket
from typing import NamedTuple

from cdsma import addresses
from host_daemon.nft_script import RulesRefused
from testbed.network import namespaces, remedies
from testbed.network import nftables as nft
from testbed.network.nftables import DESTINATION, EQUAL, IP_HEADER, SOURCE, TRANSPORT_HEADER

_SERVICE = socket.inet_aton(addresses.SERVICE_ADDRESS)
_LOCATOR, _ALIAS = (
    socket.inet_aton(address(0))[3:]
    for address in (addresses.locator_address, addresses.client_alias)
)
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


def _is(field: int, address: bytes) -> bytes:
    """``address`` is a whole address, or only its last byte."""
    return nft.require(field + 4 - len(address), EQUAL, address)


def _quotes(field: int, address: bytes) -> bytes:
    return nft.require(nft.QUOTED + field + 4 - len(address), EQUAL, address, TRANSPORT_HEADER)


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


def _load(rules: _Rules) -> None:
    icmp = nft.require(nft.PROTOCOL, EQUAL, bytes([socket.IPPROTO_ICMP]))
    icmp += nft.require_bits(nft.FRAGMENT, b"\x1f\xff", EQUAL)
    whole = [_LATER_FRAGMENT + rule for rule in rules.fragments] + [
        icmp + nft.require(0, EQUAL, bytes([kind]), TRANSPORT_HEADER) + rule
        for rule in rules.errors
        for kind in _ERRORS
    ]
    if whole:
        chain = nft.Chain("arriving", nft.PREROUTING, whole, _BEFORE_REASSEMBLY)
        nft.add_table("the service address", "translation", [chain])


@functools.cache
def _refused() -> dict[str, str]:
    """The fields of ``_Rules`` that this kernel does not take, each with its reason."""
    refused, samples = {}, (_router_rules(0), _host_rules(0), _server_rules())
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


def _install(rules: _Rules) -> None:
    _load(rules._replace(**{kind: [] for kind in _refused()}))


def at_router(node: int) -> None:
    _install(_router_rules(node))


def at_host(node: int) -> None:
    _install(_host_rules(node))


def at_server() -> None:
    _install(_server_rules())


def _router_rules(node: int) -> _Rules:
    """Later fragments from the switch. It names the host's locator in their source MAC."""
    alias = socket.inet_aton(addresses.client_alias(node))
    locator = socket.inet_aton(addresses.locator_address(node))
    target = nft.load(nft.LINK_HEADER, _LOCATOR_IN_SOURCE_MAC, 4)
    request = _is(DESTINATION, _SERVICE) + _set(SOURCE, nft.constant(alias))
    reply = _is(SOURCE, _SERVICE) + _is(DESTINATION, _ALIAS) + _set(SOURCE, nft.constant(locator))
    return _Rules([request + _set(DESTINATION, target), reply], [])


def _host_rules(node: int) -> _Rules:
    """What comes back to a client, and the errors that clients send to this host as the service."""
    alias = socket.inet_aton(addresses.client_alias(node))
    locator = socket.inet_aton(addresses.locator_address(node))
    me = nft.constant(socket.inet_aton(addresses.host_address(node)))
    service = nft.constant(_SERVICE)
    about_a_request = _quotes(SOURCE, alias)
    about_a_reply = _is(DESTINATION, locator) + _quotes(SOURCE, _SERVICE)
    return _Rules(
        [_is(DESTINATION, alias) + _set(SOURCE, service) + _set(DESTINATION, me)],
        [
            about_a_request + _is(SOURCE, _LOCATOR) + _set(SOURCE, service),
            about_a_request + _set_quoted((SOURCE, me), (DESTINATION, service)),
            about_a_reply + _set_quoted((SOURCE, _own(DESTINATION)), (DESTINATION, _own(SOURCE))),
        ],
    )


def _server_rules() -> _Rules:
    """What reaches the user's own server, from whichever switch."""
    service = nft.constant(_SERVICE)
    from_a_client = _is(SOURCE, _ALIAS) + _quotes(SOURCE, _SERVICE)
    return _Rules(
        [_is(DESTINATION, _LOCATOR) + _set(DESTINATION, service)],
        [
            from_a_client + _set_quoted((DESTINATION, _own(SOURCE))),
            _quotes(SOURCE, _LOCATOR) + _set_quoted((SOURCE, service)),
        ],
    )
