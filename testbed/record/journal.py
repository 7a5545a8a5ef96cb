"""A lab's events: appended to a file, and read back from it by each follower at its own pace.

So a slow follower costs the lab nothing, and a long run costs it no memory. What a full disk
will not take waits in memory, where followers read it too, and is written when there is room.
"""

import contextlib
import io
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec

from testbed.record.events import Event, Tick

MOST_WAITING = 64 << 20
"""Bytes waiting for the disk, beyond which ticks are left out."""


def _nameless_file() -> int:
    """On disk, where /tmp may be memory. With no name, it vanishes with the process."""
    folder = "/var/tmp" if os.access("/var/tmp", os.W_OK) else None
    with tempfile.TemporaryFile(dir=folder) as file:
        return os.dup(file.fileno())


class Journal:
    def __init__(self, path: Path | None, started: float) -> None:
        self.started = started
        self.failure: str | None = None
        """Why some events are not on file yet."""
        self.followers = 0
        self._path = path or "the lab's events"
        descriptor = os.open(path, os.O_RDWR | os.O_NOFOLLOW) if path else _nameless_file()
        self._file = io.FileIO(descriptor, "a+")
        self._size = 0
        self._waiting = bytearray()
        self._closed = False
        self._next: Journal | None = None
        self._changed = threading.Condition()

    def now(self) -> float:
        return time.monotonic() - self.started

    def write(self, event: Event) -> None:
        event.t = round(self.now(), 4)
        if len(self._waiting) < MOST_WAITING or not isinstance(event, Tick):
            with self._changed:
                self._waiting += msgspec.json.encode(event) + b"\n"
                self._changed.notify_all()
        self.save()

    def save(self) -> None:
        """Write as many whole lines as there is room for."""
        self.failure = None
        while self._waiting:
            line = self._waiting[: self._waiting.index(b"\n") + 1]
            try:
                if self._file.write(line) != len(line):
                    raise OSError(None, "No space left on device")
            except OSError as error:
                with contextlib.suppress(OSError):
                    self._file.seek(self._file.truncate(self._size))
                self.failure = f"Cannot write {self._path}: {error.strerror}."
                return
            with self._changed:
                self._size += len(line)
                del self._waiting[: len(line)]

    def close(self, successor: "Journal | None" = None) -> None:
        with self._changed:
            self._closed, self._next = True, successor
            self._changed.notify_all()

    def follow(self) -> Iterator[bytes]:
        """Everything so far and to come, in this run and the later ones. Blocks its thread."""
        journal: Journal | None = self
        while journal is not None:
            yield from journal._follow_own()
            journal = journal._next

    def _follow_own(self) -> Iterator[bytes]:
        offset = 0
        with self._changed:
            self.followers += 1
        try:
            while True:
                with self._changed:
                    while offset == self._size + len(self._waiting) and not self._closed:
                        self._changed.wait()
                    on_file = min(self._size - offset, 1 << 16)
                    data = b"" if on_file > 0 else bytes(self._waiting[-on_file:])
                if not (data := data or os.pread(self._file.fileno(), on_file, offset)):
                    return
                offset += len(data)
                yield data
        finally:
            with self._changed:
                self.followers -= 1
