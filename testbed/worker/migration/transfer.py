"""Carrying an image from one node's host to another's, by TCP over the emulated links."""

import contextlib
import os
import socket
import struct
import time
from array import array
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cdsma.addresses import IMAGE_PORT, host_address
from cdsma.errors import RunError
from testbed.network import namespaces
from testbed.worker.migration.precopy import PAGE

STALL = 5.0
"""Seconds in which nothing arrives, after which the path counts as cut."""

_LOOK_UP = 0.02
_CHUNK = 1 << 20
_FILE = struct.Struct("!HQ")
"""The lengths of a file's name and of its contents, which follow. A name of none is the end.

Contents come in chunks: for each page its number among those sent ahead, or ``_NEW``, and then the
new pages themselves.
"""
_COUNT = struct.Struct("!I")
_NEW = -1


class Transfer:
    """The connection is made first, so a server is never paused for a path that is not there."""

    def __init__(self, source: int, target: int, check: Callable[[], None]) -> None:
        self.bytes = 0
        """How many have arrived."""
        self._check = check
        self._sent_ahead: dict[bytes, int] = {}
        self._came_ahead = memoryview(b"")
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

    def send_ahead(self, pages: list[bytes]) -> None:
        """Carry pages that the image is likely to have, so that ``copy`` can leave them out."""
        self._sent_ahead = {page: number for number, page in enumerate(pages)}
        with self._sending_all(_joined(pages)):
            (count,) = _COUNT.unpack(self._read(_COUNT.size))
            self._came_ahead = self._read(count * PAGE)

    def copy(self, source: Path, target: Path) -> None:
        with self._sending_all(self._encode(source)):
            self._receive(target)

    @contextlib.contextmanager
    def _sending_all(self, pieces: Iterator[bytes]) -> Iterator[None]:
        """If the sender fails, so does the receiver, which is the block."""

        def send() -> None:
            for piece in pieces:
                self._sending.sendall(piece)

        with ThreadPoolExecutor(1, "image") as thread:
            thread.submit(send)
            try:
                yield
            except BaseException:
                with contextlib.suppress(OSError):
                    self._sending.shutdown(socket.SHUT_RDWR)
                raise

    def _encode(self, folder: Path) -> Iterator[bytes]:
        waiting = bytearray()
        for path in folder.iterdir():
            name = os.fsencode(path.name)
            waiting += _FILE.pack(len(name), path.stat().st_size) + name
            with path.open("rb") as file:
                while chunk := file.read(_CHUNK):
                    pages = [chunk[at : at + PAGE] for at in range(0, len(chunk), PAGE)]
                    numbers = array("i", [self._sent_ahead.get(page, _NEW) for page in pages])
                    waiting += numbers.tobytes()
                    waiting += b"".join(p for p, n in zip(pages, numbers, strict=True) if n == _NEW)
                    if len(waiting) >= PAGE:
                        yield bytes(waiting)
                        waiting.clear()
        yield bytes(waiting) + _FILE.pack(0, 0)

    def _receive(self, folder: Path) -> None:
        while True:
            length, size = _FILE.unpack(self._read(_FILE.size))
            if not length:
                return
            name = os.path.basename(os.fsdecode(bytes(self._read(length))))
            with (folder / name).open("xb") as file:
                for done in range(0, size, _CHUNK):
                    file.write(self._receive_chunk(min(_CHUNK, size - done)))

    def _receive_chunk(self, size: int) -> bytes:
        starts = range(0, size, PAGE)
        numbers = self._read(len(starts) * array("i").itemsize).cast("i")
        return b"".join(
            self._read(min(PAGE, size - at))
            if number == _NEW
            else self._came_ahead[number * PAGE : (number + 1) * PAGE]
            for at, number in zip(starts, numbers, strict=True)
        )

    def _read(self, size: int) -> memoryview:
        buffer = memoryview(bytearray(size))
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


def _joined(pages: list[bytes]) -> Iterator[bytes]:
    yield _COUNT.pack(len(pages))
    for at in range(0, len(pages), _CHUNK // PAGE):
        yield b"".join(pages[at : at + _CHUNK // PAGE])
