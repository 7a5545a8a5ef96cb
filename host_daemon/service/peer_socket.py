"""A UDP socket that also hears, by ICMP, of its datagrams that could not be delivered.

Linux keeps those in a queue of their own, and fails the socket's next call once for each.
"""

import contextlib
import errno
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from traffic_gen.sockets import read_datagrams, udp_socket

_IP_RECVERR = 11
_BATCH = 256
_BOUNCED = (errno.ECONNREFUSED, errno.ENETUNREACH, errno.EHOSTUNREACH)


class Bounce(NamedTuple):
    address: str
    data: bytes
    refused: bool
    """It got there, and nothing listened. Otherwise it found no way there."""


class PeerSocket:
    def __init__(self, port: int) -> None:
        self._socket = udp_socket(port)
        self._socket.setsockopt(socket.IPPROTO_IP, _IP_RECVERR, 1)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def send(self, data: bytes, address: tuple[str, int]) -> bool:
        """Whether it left. The protocol allows for lost datagrams, and one that did not is that."""
        for _ in range(2):
            try:
                self._socket.sendto(data, address)
            except OSError as error:
                if error.errno not in _BOUNCED:
                    break
            else:
                return True
        return False

    def receive(self) -> Iterator[tuple[bytes, str]]:
        with contextlib.suppress(OSError):
            yield from read_datagrams(self._socket)

    def bounces(self) -> Iterator[Bounce]:
        """Must be read whenever the socket is ready, or it stays so."""
        for _ in range(_BATCH):
            try:
                data, details, _, peer = self._socket.recvmsg(2048, 256, socket.MSG_ERRQUEUE)
            except BlockingIOError:
                return
            (error,) = struct.unpack_from("I", details[0][2])
            if peer and error in _BOUNCED:
                yield Bounce(peer[0], data, error == errno.ECONNREFUSED)
