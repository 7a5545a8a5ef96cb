"""Marks the requests of programs that know nothing of rounds: the clients of a user's service."""

import asyncio

from cdsma import addresses
from host_daemon import nft_script

PUSHES_ONLY = 7400
"""Of a TCP socket with this ``SO_MARK``, only the segments that end a write count as requests."""


def set_mark(colour: int) -> None:
    """Have this host's kernel give the DSCP ``colour`` to all that it sends to the service."""
    rule = f"ip daddr {addresses.SERVICE_ADDRESS} ip dscp set {colour};" if colour else ""
    rule = f"meta mark {PUSHES_ONLY} tcp flags & psh == 0 accept; {rule}"
    nft_script.load(
        "counting the requests to --service",
        "table ip marker\ndelete table ip marker\n"
        f"table ip marker {{ chain out {{ type filter hook output priority 0; {rule} }}; }}\n",
    )


async def mark_requests(colour: int) -> None:
    await asyncio.to_thread(set_mark, colour)
