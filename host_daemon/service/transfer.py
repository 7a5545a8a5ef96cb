"""Streaming a snapshot over TCP, a block at a time, so that the loop goes on serving.

On the wire: frames with a 4-byte length (a header, the contents, each block of the bulk), then
the SHA-256 of them all. The receiver answers with one byte once it follows the sender.
"""

import asyncio
import hashlib
import os
import socket
import struct
from collections.abc import Awaitable, Callable
from typing import Annotated, TypeVar

import msgspec

from host_daemon.service.messages import BLOCK_BYTES, CopyId, Snapshot
from traffic_gen.sockets import SO_SNDBUFFORCE
from traffic_gen.wire import MALFORMED, Natural, encode

STALL_TIMEOUT = 16.0
"""Long enough for TCP to try five times. A node that is down is refused or unreachable at once."""
MAX_CONTENTS = 256 << 20
MAX_BLOCKS = (2 << 30) // BLOCK_BYTES

_LENGTH = struct.Struct("!I")
_TAKEN = b"\x01"
_LEAST_WINDOW, _LEAST_FREE_WINDOW = 32 << 10, 96 << 10
"""Twice the first fits a limited link's shortest queue, and twice the second a switch's."""
_T = TypeVar("_T")


class TransferError(Exception):
    """The peer or the network failed. The message says how."""


class _Header(msgspec.Struct, array_like=True, omit_defaults=True):
    copy: CopyId
    position: Natural
    blocks: Annotated[int, msgspec.Meta(ge=0, le=MAX_BLOCKS)]
    service: Natural = 0


async def _patiently(operation: Awaitable[_T]) -> _T:
    try:
        # As a task, even an operation that need not wait gives the loop a turn.
        return await asyncio.wait_for(asyncio.ensure_future(operation), STALL_TIMEOUT)
    except asyncio.TimeoutError:
        raise TransferError(f"nothing moved for {STALL_TIMEOUT:g} s") from None
    except OSError as error:
        raise TransferError(os.strerror(error.errno) if error.errno else str(error)) from None


async def send_snapshot(
    address: tuple[str, int],
    snapshot: Snapshot,
    count: Callable[[int], None],
    limited_links: bool = True,
) -> None:
    """Return once the receiver has checked and taken it. ``count`` is told of the bytes sent."""
    loop = asyncio.get_running_loop()
    with socket.socket() as sock:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await _patiently(loop.sock_connect(sock, address))
        _limit_window(sock, _LEAST_WINDOW if limited_links else _LEAST_FREE_WINDOW)
        digest = hashlib.sha256()
        header = encode(
            _Header(snapshot.copy, snapshot.index, len(snapshot.bulk), snapshot.service)
        )
        for frame in (header, snapshot.contents, *snapshot.bulk):
            digest.update(frame)
            await _patiently(loop.sock_sendall(sock, _LENGTH.pack(len(frame)) + frame))
            count(_LENGTH.size + len(frame))
        await _patiently(loop.sock_sendall(sock, digest.digest()))
        count(digest.digest_size)
        if await _patiently(loop.sock_recv(sock, 1)) != _TAKEN:
            raise TransferError("the receiver did not take it")


def _limit_window(sock: socket.socket, least: int) -> None:
    """Keep about 25 MB/s in flight. Left alone, TCP fills the queues that requests share."""
    info = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 72)
    (rtt_us,) = struct.unpack_from("I", info, 68)
    # The kernel doubles what it is given.
    sock.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, min(max(least, 12 * rtt_us), 2 << 20))


async def receive_snapshot(
    sock: socket.socket, sender: int, take: Callable[[Snapshot], bool]
) -> None:
    """Read a snapshot from a connection and, if it is whole, offer it to ``take``."""
    loop = asyncio.get_running_loop()
    digest = hashlib.sha256()

    async def read(size: int) -> bytes:
        parts = []
        while size:
            wanted = min(size, BLOCK_BYTES)
            # Waking for every few packets would cost more than carrying them does.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, wanted)
            part = await _patiently(loop.sock_recv(sock, wanted))
            if not part:
                raise TransferError("the sender hung up")
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    async def read_frame(limit: int) -> bytes:
        (size,) = _LENGTH.unpack(await read(_LENGTH.size))
        if size > limit:
            raise TransferError("a frame is too long")
        frame = await read(size)
        digest.update(frame)
        return frame

    try:
        header = msgspec.msgpack.decode(await read_frame(64), type=_Header)
        contents = await read_frame(MAX_CONTENTS)
        bulk = tuple([await read_frame(BLOCK_BYTES) for _ in range(header.blocks)])
        if await read(digest.digest_size) != digest.digest():
            raise TransferError("the digest does not match")
        taken = take(Snapshot(sender, header.copy, header.position, contents, bulk, header.service))
    except MALFORMED as error:
        raise TransferError(f"it is not a snapshot: {error}") from None
    if taken:
        await _patiently(loop.sock_sendall(sock, _TAKEN))
