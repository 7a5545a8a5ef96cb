"""Netlink's messages as bytes, and a way to send many requests at once."""

import os
import socket
import struct
from collections.abc import Iterable, Mapping, Sequence

from cdsma.errors import RunError

REQUEST, ACK, REPLACE, EXCLUSIVE, CREATE, APPEND = 0x1, 0x4, 0x100, 0x200, 0x400, 0x800
NESTED = 0x8000
ERROR, DONE = 2, 3
HEADER = struct.Struct("=IHHII")

_BATCH_BYTES = 96 * 1024  # well inside a default socket buffer


class Refused(RunError):
    def __init__(self, task: str, reason: str) -> None:
        super().__init__(f"The kernel refused to {task}: {reason}.")
        self.reason = reason


def attribute(kind: int, payload: bytes) -> bytes:
    return struct.pack("=HH", len(payload) + 4, kind) + payload + bytes(-len(payload) % 4)


def message(kind: int, flags: int, body: bytes) -> bytes:
    return HEADER.pack(HEADER.size + len(body), kind, REQUEST | flags, 0, 0) + body


def text(value: str) -> bytes:
    return value.encode() + b"\0"


def connect(protocol: int = socket.NETLINK_ROUTE) -> socket.socket:
    """A channel to the kernel, for this thread's namespace."""
    return socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)


def _batches(requests: Iterable[bytes]) -> Iterable[bytes]:
    batch = bytearray()
    for request in requests:
        if batch and len(batch) + len(request) > _BATCH_BYTES:
            yield bytes(batch)
            batch.clear()
        batch += request
    if batch:
        yield bytes(batch)


def send_on(
    channel: socket.socket,
    requests: Iterable[bytes],
    ignore: Sequence[int] = (),
    tasks: Mapping[int, str] = {},
) -> None:
    """Raises ``Refused`` on any errno not in ``ignore``. ``tasks`` says what each kind is for."""
    for batch in _batches(requests):
        # The kernel does the work within send(), so any refusals are waiting by now.
        channel.send(batch)
        while True:
            try:
                reply = channel.recv(256, socket.MSG_DONTWAIT)
            except BlockingIOError:
                break
            _, kind, _, _, _ = HEADER.unpack_from(reply)
            code, _, refused = struct.unpack_from("=iIH", reply, HEADER.size)
            if kind == ERROR and code and -code not in ignore:
                raise Refused(tasks.get(refused, "answer a request"), os.strerror(-code))
