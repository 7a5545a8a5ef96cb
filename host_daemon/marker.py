"""Marks the requests of programs that know nothing of rounds: the clients of a user's service.

Every node's window must be as long as the others', so the rules go over netlink. Starting ``nft``
at all nodes at once takes a different time at each.
"""

import asyncio
import socket
import struct

from cdsma import addresses
from host_daemon import nftables as nft
from host_daemon.nftables import EQUAL, IP_HEADER

PUSHES_ONLY = 7400
"""Of a TCP socket with this ``SO_MARK``, only the segments that end a write count as requests."""

_TCP_FLAGS, _PUSH = 13, b"\x08"


def set_mark(colour: int) -> None:
    """Have this host's kernel give the DSCP ``colour`` to all that it sends to the service."""
    request = nft.require(nft.DESTINATION, EQUAL, socket.inet_aton(addresses.SERVICE_ADDRESS))
    request += nft.step("meta", nft.REGISTER, nft.MARK)
    special = struct.pack("=I", PUSHES_ONLY)
    pushed = nft.load(nft.TRANSPORT_HEADER, _TCP_FLAGS, 1) + nft.mask(_PUSH, b"\0")
    pushed += nft.compare(EQUAL, _PUSH)
    # The checksum is of whole pairs of bytes, so the version is written back with the DSCP.
    paint = nft.load(IP_HEADER, 0, 2) + nft.mask(b"\xff\x03", bytes([0, colour << 2]))
    paint += nft.store(IP_HEADER, 0, 2, nft.CHECKSUM)
    rules = [
        request + nft.compare(nft.UNEQUAL, special) + paint,
        request + nft.compare(EQUAL, special) + pushed + paint,
    ]
    chain = nft.Chain("out", nft.OUTPUT, rules if colour else [])
    nft.add_table("counting the requests to --service", "marker", [chain])


async def mark_requests(colour: int) -> None:
    await asyncio.to_thread(set_mark, colour)  # closing the channel waits for the old rules to go
