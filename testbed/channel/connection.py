"""Finding a lab's worker and talking to it.

A worker listens on an abstract Unix socket, which has no file and vanishes with the process. So
the names in use are exactly the labs that run, even after ``kill -9``.
"""

import errno
import re
import secrets
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from cdsma.errors import InputError, RunError
from testbed.channel.calls import Ask, Call, Response, line, peer_is_root
from testbed.record.events import Event

_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
_EVENTS = msgspec.json.Decoder(Event)


class LabGone(RunError):
    """The lab's worker no longer answers."""


def lab_names() -> list[str]:
    sockets = Path("/proc/net/unix").read_text(errors="replace")
    return sorted(set(re.findall(rf" @cdsma/lab/({_NAME})$", sockets, re.MULTILINE)))


class Endpoint:
    """A lab's address. One without a name has an address that only its creator knows of."""

    def __init__(self, name: str | None) -> None:
        if name is not None and not re.fullmatch(_NAME, name):
            raise InputError(
                f"{name!r} cannot name a lab. Use up to 64 letters, digits, '.', '-' and '_', "
                "starting with a letter or digit."
            )
        self._name = name
        self._address = f"\0cdsma/lab/{name}" if name else f"\0cdsma/run/{secrets.token_hex(8)}"

    def listen(self) -> socket.socket:
        listener = socket.socket(socket.AF_UNIX)
        try:
            listener.bind(self._address)
        except OSError as error:
            listener.close()
            if error.errno != errno.EADDRINUSE:
                raise
            raise InputError(
                f"A lab named {self._name} is already up. End it with `cdsma down`, "
                "or choose another name."
            ) from None
        listener.listen(128)
        return listener

    def send(self, request: Call, descriptors: tuple[int, ...] = ()) -> socket.socket:
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.connect(self._address)
            if not peer_is_root(connection):
                raise PermissionError
            data = line(request)
            socket.send_fds(connection, [data[:1]], descriptors)
            connection.sendall(data[1:])
        except OSError:
            connection.close()
            raise LabGone("The lab is no longer running.") from None
        return connection

    def call(
        self, request: Call, *, descriptors: tuple[int, ...] = (), timeout: float | None = None
    ) -> Any:
        with self.send(request, descriptors) as connection:
            connection.settimeout(timeout)
            return read_reply(connection)

    def events(self) -> Iterator[Event]:
        return read_events(self.send(Ask("events")))


def read_reply(connection: socket.socket) -> Any:
    data = next(_lines(connection), None)
    if data is None:
        raise LabGone("The lab ended before it answered.")
    reply = msgspec.json.decode(data, type=Response)
    if reply.error is not None:
        raise (InputError if reply.bad_input else RunError)(reply.error)
    return reply.value


def read_events(connection: socket.socket) -> Iterator[Event]:
    with connection:
        yield from map(_EVENTS.decode, _lines(connection))


def _lines(connection: socket.socket) -> Iterator[bytes]:
    with connection.makefile("rb") as stream:
        try:
            yield from (data for data in stream if data.endswith(b"\n"))
        except OSError:
            return
