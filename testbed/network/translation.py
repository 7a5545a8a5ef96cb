"""The part of translating the service address that a switch cannot do, in the kernel beside it.

OpenFlow cannot reach the header that an ICMP error quotes, by which the receiver finds its socket.
And when Open vSwitch's userspace datapath changes an address in a later fragment, it corrects a
checksum that is not there, and so damages the data. So switches leave the addresses of later
fragments alone. The rules here keep no state, and a move changes none of them.

Each function sets up the namespace that its thread is in.
"""

import socket

from cdsma import addresses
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


def _is(field: int, address: bytes) -> bytes:
    """``address`` is a whole address, or only its last byte."""
    return nft.require(field + 4 - len(address), EQUAL, address)


def _quotes(field: int, address: bytes) -> bytes:
    return nft.require(nft.QUOTED + field + 4 - len(address), EQUAL, address, TRANSPORT_HEADER)


def _set(field: int, value: bytes) -> bytes:
    return value + nft.store(IP_HEADER, field, 4, nft.CHECKSUM)


def _set_quoted(field: int, value: bytes) -> bytes:
    # A header with a right checksum always has the same sum, so ICMP's checksum stays right.
    return value + nft.store(TRANSPORT_HEADER, nft.QUOTED + field, 4, nft.QUOTED + nft.CHECKSUM)


def _own(field: int) -> bytes:
    return nft.load(IP_HEADER, field, 4)


def _install(fragments: list[bytes], errors: list[bytes]) -> None:
    icmp = nft.require(nft.PROTOCOL, EQUAL, bytes([socket.IPPROTO_ICMP]))
    icmp += nft.require_bits(nft.FRAGMENT, b"\x1f\xff", EQUAL)
    rules = [_LATER_FRAGMENT + rule for rule in fragments] + [
        icmp + nft.require(0, EQUAL, bytes([kind]), TRANSPORT_HEADER) + rule
        for rule in errors
        for kind in _ERRORS
    ]
    nft.add_table("translation", [nft.Chain("arriving", nft.PREROUTING, rules, _BEFORE_REASSEMBLY)])


def at_router(node: int) -> None:
    """Later fragments from the switch. It names the host's locator in their source MAC."""
    alias = socket.inet_aton(addresses.client_alias(node))
    locator = socket.inet_aton(addresses.locator_address(node))
    target = nft.load(nft.LINK_HEADER, _LOCATOR_IN_SOURCE_MAC, 4)
    request = _is(DESTINATION, _SERVICE) + _set(SOURCE, nft.constant(alias))
    reply = _is(SOURCE, _SERVICE) + _is(DESTINATION, _ALIAS) + _set(SOURCE, nft.constant(locator))
    _install([request + _set(DESTINATION, target), reply], [])


def at_host(node: int) -> None:
    """What comes back to a client, and the errors that clients send to this host as the service."""
    alias = socket.inet_aton(addresses.client_alias(node))
    locator = socket.inet_aton(addresses.locator_address(node))
    me = nft.constant(socket.inet_aton(addresses.host_address(node)))
    service = nft.constant(_SERVICE)
    about_a_request = _quotes(SOURCE, alias)
    about_a_reply = _is(DESTINATION, locator) + _quotes(SOURCE, _SERVICE)
    _install(
        [_is(DESTINATION, alias) + _set(SOURCE, service) + _set(DESTINATION, me)],
        [
            about_a_request + _is(SOURCE, _LOCATOR) + _set(SOURCE, service),
            about_a_request + _set_quoted(SOURCE, me) + _set_quoted(DESTINATION, service),
            about_a_reply
            + _set_quoted(SOURCE, _own(DESTINATION))
            + _set_quoted(DESTINATION, _own(SOURCE)),
        ],
    )


def at_server() -> None:
    """What reaches the user's own server, from whichever switch."""
    service = nft.constant(_SERVICE)
    from_a_client = _is(SOURCE, _ALIAS) + _quotes(SOURCE, _SERVICE)
    _install(
        [_is(DESTINATION, _LOCATOR) + _set(DESTINATION, service)],
        [
            from_a_client + _set_quoted(DESTINATION, _own(SOURCE)),
            _quotes(SOURCE, _LOCATOR) + _set_quoted(SOURCE, service),
        ],
    )
