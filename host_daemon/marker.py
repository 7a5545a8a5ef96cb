"""Marks the requests of programs that know nothing of rounds: the clients of a user's service."""

import asyncio

from cdsma import addresses
from cdsma.errors import RunError


async def mark_requests(colour: int) -> None:
    """Have this host's kernel give the DSCP ``colour`` to all that it sends to the service."""
    rule = f"ip daddr {addresses.SERVICE_ADDRESS} ip dscp set {colour};" if colour else ""
    script = (
        "table ip marker\ndelete table ip marker\n"
        f"table ip marker {{ chain out {{ type filter hook output priority 0; {rule} }}; }}\n"
    )
    pipe = asyncio.subprocess.PIPE
    nft = await asyncio.create_subprocess_exec("nft", "-f", "-", stdin=pipe, stderr=pipe)
    _, complaint = await nft.communicate(script.encode())
    if nft.returncode:
        raise RunError(f"nft could not mark requests: {complaint.decode(errors='replace')}")
