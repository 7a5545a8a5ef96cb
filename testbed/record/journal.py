"""A lab's events: appended to a file, and read back from it by each follower at its own pace.

So a slow follower costs the lab nothing, and a long run costs it no memory.
"""

import io
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec

from cdsma.errors import RunError
from testbed.record.events import Event


def _nameless_file() -> int:
    """On disk, where /tmp may be memory. With no name, it vanishes with the process."""
    folder = "/var/tmp" if os.access("/var/tmp", os.W_OK) else None
    with tempfile.TemporaryFile(dir=folder) as file:
        return os.dup(file.fileno())


class Journal:
    def __init__(self, path: Path | None, started: float) -> None:
        self.started = started
        self.failure: RunError | None = None
        self.followers = 0
        self._path = path or "the lab's events"
        descriptor = os.open(path, os.O_RDWR | os.O_NOFOLLOW) if path else _nameless_file()
        self._file = io.FileIO(descriptor, "a+")
        self._size = 0
        self._closed = False
        self._next: Journal | None = None
        self._changed = threading.Condition()

    def now(self) -> float:
        return time.monotonic() - self.started

    def write(self, event: Event) -> None:
        """Append an event. If the disk is full, ``failure`` says so and the file stays whole."""
        event.t = round(self.now(), 4)
        data = msgspec.json.encode(event) + b"\n"
        try:
            if self._file.write(data) != len(data):
                raise OSError(None, "No space left on device")
        except OSError as error:
            self._file.seek(self._file.truncate(self._size))
            self.failure = RunError(
                f"Cannot write {self._path}: {error.strerror}. Free some space or choose another "
                "--out. The events up to here are saved."
            )
            return
        with self._changed:
            self._size += len(data)
            self._changed.notify_all()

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
                    while offset == self._size and not self._closed:
                        self._changed.wait()
                    waiting = min(self._size - offset, 1 << 16)
                if not (data := os.pread(self._file.fileno(), waiting, offset)):
                    return
                offset += len(data)
                yield data
        finally:
            with self._changed:
                self.followers -= 1
