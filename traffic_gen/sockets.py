"""Non-blocking UDP sockets that hold a burst, and are read a batch at a time."""

import socket
from collections.abc import Iterator

SO_SNDBUFFORCE = 32
SO_RCVBUFFORCE = 33

_BUFFER_BYTES = 4 << 20
_BATCH = 256


def udp_socket(port: int) -> socket.socket:
    """Listen on ``port`` at all of this network namespace's addresses."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setblocking(False)
    # These are limits, not allocations. The forcing options ignore the machine-wide maximum.
    sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _BUFFER_BYTES)
    sock.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, _BUFFER_BYTES)
    sock.bind(("", port))
    return sock


def read_datagrams(sock: socket.socket) -> Iterator[tuple[bytes, str]]:
    """The datagrams that are waiting, with their source addresses; never enough to stall a loop."""
    for _ in range(_BATCH):
        try:
            data, (address, _port) = sock.recvfrom(65535)
        except BlockingIOError:
            return
        yield data, address
