"""The limits that Linux set in 2026 on what an nftables rule may write, for IPv4 tables.

They are in ``net/netfilter/nft_payload.c``, from these commits:

- "restrict linklayer and network header writes": any other write is skipped, with no error.
- "restrict checkum update offset" (sic): the rule is refused.
- "validate L4 headers after userspace packet writes": a write to TCP's data offset is skipped.
- "restrict checksum offsets to known values": the rule is refused, or its checksum left stale.

A fifth, "disable payload mangling in userns", refuses every write in a user namespace.

The rules are read back from the kernel, so it does not matter how they were loaded.
"""

import itertools
import socket
import struct

from host_daemon import netlink

_LINK, _IP, _TRANSPORT = range(3)
_IP_WRITES = {0: [2], 1: [1], 4: [2], 8: [1, 2], 10: range(11), 12: range(9), 16: range(5)}
"""The lengths that may be written at each offset."""
_UNCHANGING = {0: 0, 8: 1}
"""In a write of two bytes at these offsets, the byte that must stay: version, and protocol."""
_CHECKSUMS = {socket.IPPROTO_TCP: 16, socket.IPPROTO_UDP: 6, socket.IPPROTO_ICMP: 2}
_TCP_DATA_OFFSET = 12
_NETFILTER, _GET_RULE, _DUMP = 12, 10 << 8 | 7, 0x300


def _attributes(data):
    while data:
        size, kind = struct.unpack_from("=HH", data)
        yield kind & ~netlink.NESTED, data[4:size]
        data = data[size + -size % 4 :]


def loaded_rules():
    """This namespace's rules: each one's table, and the name and attributes of each step."""
    with netlink.connect(_NETFILTER) as channel:
        channel.send(netlink.message(_GET_RULE, _DUMP, bytes(4)))
        while True:
            replies = channel.recv(1 << 16)
            while replies:
                size, kind = struct.unpack_from("=IH", replies)
                if kind < 16:  # the end
                    return
                assert replies[16] == socket.AF_INET, "other families have other limits"
                rule = dict(_attributes(replies[20:size]))
                steps = [dict(_attributes(step)) for _, step in _attributes(rule[4])]
                named = [(each[1][:-1].decode(), dict(_attributes(each[2]))) for each in steps]
                yield rule[1][:-1].decode(), named
                replies = replies[size:]


def _numbers(attributes, *kinds):
    return [int.from_bytes(attributes.get(kind, b""), "big") for kind in kinds]


def _value(nested):
    return dict(_attributes(nested))[1]


def _loads(step, header, offset):
    name, attributes = step
    return name == "payload" and 1 in attributes and _numbers(attributes, 2, 3) == [header, offset]


def _protocol(steps):
    """The one that these steps have required, if any."""
    for before, (name, attributes) in itertools.pairwise(steps):
        if _loads(before, _IP, 9) and name == "cmp" and _numbers(attributes, 2) == [0]:
            return _value(attributes[3])[0]
    return None


def _keeps_byte(steps, offset, byte):
    """Whether the last steps read this field of the IP header, and changed only its other byte."""
    if len(steps) < 2 or not _loads(steps[-2], _IP, offset) or steps[-1][0] != "bitwise":
        return False
    mask, flipped = (_value(steps[-1][1][kind])[byte] for kind in (4, 5))
    return (mask, flipped) == (0xFF, 0)


def _write_faults(attributes, before):
    header, offset, length, summed, sum_at, sum_flags = _numbers(attributes, 2, 3, 4, 6, 7, 8)
    if not summed and sum_at:
        yield "refused: a checksum's offset, and no checksum"
    if header == _LINK:
        if summed or sum_flags:
            yield "refused: a checksum in the link header"
        if offset + length > 14:
            yield "skipped: it runs past the link header"
    elif header == _IP:
        if summed and sum_at != 10:
            yield f"refused: an IP checksum at {sum_at}"
        pair = length == 2 and offset in _UNCHANGING
        if length not in _IP_WRITES.get(offset, []) or (
            pair and not _keeps_byte(before, offset, _UNCHANGING[offset])
        ):
            yield f"skipped: {length} bytes at {offset} of the IP header"
    elif header == _TRANSPORT:
        protocol = _protocol(before)
        if summed and (sum_flags or sum_at not in _CHECKSUMS.values()):
            yield f"refused: a transport checksum at {sum_at}"
        elif summed and sum_at != _CHECKSUMS.get(protocol):
            yield f"stale: {sum_at} may not be this protocol's checksum"
        if protocol in (None, socket.IPPROTO_TCP) and 0 <= _TCP_DATA_OFFSET - offset < length:
            yield "skipped: TCP's data offset"


def faults(steps):
    """What a new kernel would do to this rule's writes, other than carry them out."""
    return [
        fault
        for at, (name, attributes) in enumerate(steps)
        if name == "payload" and 5 in attributes  # it has a register to write from
        for fault in _write_faults(attributes, steps[:at])
    ]
