"""nftables rules as the kernel's own instructions, sent over netlink.

That saves starting nft in each of a lab's namespaces, and its versions disagree on byte order when
a mark is copied to and from a header. A rule is its instructions, one after another.

Since 2026 Linux limits what a rule may write, and skips some writes without a word.
``tests/support/kernel_checks.py`` has the limits, and every rule of a lab is held against them.
"""

import functools
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from cdsma.errors import RunError
from host_daemon import netlink
from host_daemon.netlink import attribute, text

PREROUTING, FORWARD, OUTPUT = 0, 2, 3
LINK_HEADER, IP_HEADER, TRANSPORT_HEADER = 0, 1, 2
FRAGMENT, TTL, PROTOCOL, CHECKSUM, SOURCE, DESTINATION = 6, 8, 9, 10, 12, 16
"""Offsets in an IP header."""
ICMP_CHECKSUM = 2
QUOTED = 8
"""Where, in an ICMP error, the IP header of the packet that caused it begins."""
EQUAL, UNEQUAL, GREATER = 0, 1, 4
REGISTER = 8
"""The first of the consecutive 32-bit registers."""
MARK = 3
"""The key of a packet's mark, for the ``meta`` step."""
NETLINK_NETFILTER = 12

_NFTABLES, _BATCH_BEGIN, _BATCH_END = 10, 16, 17
_NEW_TABLE, _NEW_CHAIN, _NEW_RULE, _DELETE_RULES = 0, 3, 6, 8
_INTERNET_CHECKSUM = 1


class RulesRefused(RunError):
    """``feature`` is what the rules are for, in words that a user knows."""

    def __init__(self, feature: str, reason: str) -> None:
        super().__init__(f"The kernel refuses the nftables rules for {feature} ({reason}).")
        self.reason = reason


class Chain(NamedTuple):
    name: str
    hook: int
    rules: Sequence[bytes]
    priority: int = 0
    kind: str = "filter"


def _fields(*values: int | bytes | None) -> bytes:
    """Attributes numbered from 1. An integer is big-endian, and bytes are nested attributes."""
    return b"".join(
        attribute(kind, struct.pack("!I", value % 2**32))
        if isinstance(value, int)
        else attribute(kind | netlink.NESTED, value)
        for kind, value in enumerate(values, 1)
        if value is not None
    )


@functools.lru_cache(256)  # Most steps are the same at every node.
def step(name: str, *values: int | bytes | None) -> bytes:
    return _fields(attribute(1, text(name)) + _fields(None, _fields(*values)))


def constant(value: bytes) -> bytes:
    return step("immediate", REGISTER, attribute(1, value))


def load(header: int, offset: int, size: int, register: int = REGISTER) -> bytes:
    return step("payload", register, header, offset, size)


def store(
    header: int, offset: int, size: int, checksum_at: int | None = None, register: int = REGISTER
) -> bytes:
    """Write the register to the packet, and keep the checksum at that offset right."""
    kind = None if checksum_at is None else _INTERNET_CHECKSUM
    return step("payload", None, header, offset, size, register, kind, checksum_at)


def compare(relation: int, value: bytes) -> bytes:
    return step("cmp", REGISTER, relation, attribute(1, value))


def require(offset: int, relation: int, value: bytes, header: int = IP_HEADER) -> bytes:
    return load(header, offset, len(value)) + compare(relation, value)


def mask(keep: bytes, flip: bytes) -> bytes:
    """Keep these bits of the register, and then flip those."""
    return step("bitwise", REGISTER, REGISTER, len(keep), attribute(1, keep), attribute(1, flip))


def require_bits(offset: int, bits: bytes, relation: int) -> bytes:
    """Compare these bits of the IP header with zero."""
    nothing = bytes(len(bits))
    return load(IP_HEADER, offset, len(bits)) + mask(bits, nothing) + compare(relation, nothing)


def _request(table: str, kind: int, body: bytes, flags: int = netlink.CREATE) -> bytes:
    header = struct.pack("!BBH", socket.AF_INET, 0, 0) + attribute(1, text(table))
    return netlink.message(_NFTABLES << 8 | kind, flags, header + body)


def _rules(table: str, chain: str, rules: Sequence[bytes]) -> bytes:
    """In place of those that the chain has."""
    where, last = attribute(2, text(chain)), netlink.CREATE | netlink.APPEND
    return _request(table, _DELETE_RULES, where, flags=0) + b"".join(
        _request(table, _NEW_RULE, where + _fields(None, None, None, rule), last) for rule in rules
    )


def _transaction(*requests: bytes) -> bytes:
    subsystem = struct.pack("!BBH", socket.AF_UNSPEC, 0, _NFTABLES)
    begin, end = (netlink.message(kind, 0, subsystem) for kind in (_BATCH_BEGIN, _BATCH_END))
    return b"".join([begin, *requests, end])


@contextmanager
def refusals_name(feature: str) -> Iterator[None]:
    """Turn the kernel's refusal of a request into ``RulesRefused``."""
    try:
        yield
    except netlink.Refused as error:
        raise RulesRefused(feature, error.reason) from error
    except OSError as error:  # it has no netfilter at all
        raise RulesRefused(feature, error.strerror or str(error)) from error


def add_table(feature: str, table: str, chains: Sequence[Chain]) -> None:
    """Add an IPv4 table to this thread's namespace, or renew it. Raises ``RulesRefused``."""
    requests = [_request(table, _NEW_TABLE, b"")]
    for chain in chains:
        where = _fields(None, None, None, _fields(chain.hook, chain.priority))
        details = attribute(3, text(chain.name)) + where + attribute(7, text(chain.kind))
        requests += [_request(table, _NEW_CHAIN, details), _rules(table, chain.name, chain.rules)]
    with refusals_name(feature), netlink.connect(NETLINK_NETFILTER) as channel:
        netlink.send_on(channel, [_transaction(*requests)])


def replace_rules(table: str, chain: str, rules: Sequence[bytes]) -> bytes:
    """The request that replaces a chain's rules in one step."""
    return _transaction(_rules(table, chain, rules))
