"""Noticing interfaces that somebody takes down or brings up, also for only a moment."""

import errno
import select
import socket
import struct
from collections.abc import Iterable

from host_daemon.netlink import connect
from testbed.network import namespaces

_LINK_NEWS, _NEW_LINK, _IFF_UP = 0x1, 16, 0x1
_NEWS = struct.Struct("=4xH10x4xiI")


class LinkWatch:
    def __init__(self, names: Iterable[str]) -> None:
        self._news = select.epoll()
        self._channels: dict[int, tuple[str, socket.socket]] = {}
        for name in names:
            with namespaces.inside(name):
                channel = connect()
            channel.setblocking(False)
            channel.bind((0, _LINK_NEWS))
            self._channels[channel.fileno()] = name, channel
            self._news.register(channel, select.EPOLLIN)

    def changed(self) -> dict[str, bool]:
        """The namespaces with news since the last call: whether an interface was ever down."""
        ready = self._news.poll(0, len(self._channels))
        return {name: _drain(channel) for name, channel in (self._channels[fd] for fd, _ in ready)}


def _drain(channel: socket.socket) -> bool:
    lost = False
    while True:
        try:
            kind, _, flags = _NEWS.unpack(channel.recv(_NEWS.size))
            lost |= kind == _NEW_LINK and not flags & _IFF_UP
        except BlockingIOError:
            return lost
        except OSError as error:
            if error.errno != errno.ENOBUFS:  # there was more news than room
                raise
            lost = True
