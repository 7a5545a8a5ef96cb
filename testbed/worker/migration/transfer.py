"""Carrying an image from one node's host to another's, by TCP over the emulated links."""

import contextlib
import os
import socket
import struct
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cdsma.addresses import IMAGE_PORT, host_address
from cdsma.errors import RunError
from testbed.network import namespaces

STALL = 5.0
"""Seconds in which nothing arrives, after which the path counts as cut."""

_LOOK_UP = 0.02
_CHUNK = 1 << 20
_FILE = struct.Struct("!HQ")
"""The lengths of a file's name and of its contents, which follow. A name of none is the end."""


class Transfer:
    """The connection is made first, so a server is never paused for a path that is not there."""

    def __init__(self, source: int, target: int, check: Callable[[], None]) -> None:
        self.bytes = 0
        """How many have arrived."""
        self._check = check
        with contextlib.ExitStack() as sockets:
            with namespaces.inside(f"h{target}"):
                listener = socket.create_server((host_address(target), IMAGE_PORT))
            with listener:
                with namespaces.inside(f"h{source}"):
                    self._sending = sockets.enter_context(socket.socket())
                self._sending.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                # Closing throws away what is unsent, so a move that failed frees the links.
                self._sending.setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
                )
                self._sending.settimeout(STALL)
                listener.settimeout(STALL)
                try:
                    self._sending.connect(listener.getsockname())
                    self._receiving = sockets.enter_context(listener.accept()[0])
                except OSError as error:
                    raise RunError(f"there is no path for the image: {error}") from None
            self._sending.settimeout(None)
            self._receiving.settimeout(_LOOK_UP)
            self._sockets = sockets.pop_all()

    def close(self) -> None:
        self._sockets.close()

    def copy(self, source: Path, target: Path) -> None:
        with ThreadPoolExecutor(1, "image") as thread:
            thread.submit(self._send, source)
            try:
                self._receive(target)
            finally:
                with contextlib.suppress(OSError):
                    self._sending.shutdown(socket.SHUT_RDWR)

    def _send(self, folder: Path) -> None:
        """If it fails, so does the receiver."""
        for path in folder.iterdir():
            name, size = os.fsencode(path.name), path.stat().st_size
            self._sending.sendall(_FILE.pack(len(name), size) + name, socket.MSG_MORE)
            with path.open("rb") as file:
                self._sending.sendfile(file)
        self._sending.sendall(_FILE.pack(0, 0))

    def _receive(self, folder: Path) -> None:
        buffer = memoryview(bytearray(_CHUNK))
        while True:
            length, size = _FILE.unpack(self._fill(buffer[: _FILE.size]))
            if not length:
                return
            name = os.path.basename(os.fsdecode(bytes(self._fill(buffer[:length]))))
            with (folder / name).open("xb") as file:
                for done in range(0, size, _CHUNK):
                    file.write(self._fill(buffer[: min(_CHUNK, size - done)]))

    def _fill(self, buffer: memoryview) -> memoryview:
        filled, heard = 0, time.monotonic()
        while filled < len(buffer):
            self._check()
            try:
                count = self._receiving.recv_into(buffer[filled:])
            except TimeoutError:
                if time.monotonic() - heard > STALL:
                    raise RunError(f"no more of the image arrived for {STALL:.0f} s") from None
                continue
            if not count:
                raise RunError("the image's connection was closed")
            filled, heard = filled + count, time.monotonic()
            self.bytes += count
        return buffer
