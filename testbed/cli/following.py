"""Showing a running lab's events in the terminal for a while."""

import contextlib
import threading
from collections.abc import Iterator

from cdsma.errors import RunError
from testbed.lab.api import Lab
from testbed.record import events
from testbed.terminal import TerminalView

_CATCH_UP = 2.0


class Follower:
    """Passes events to a terminal view until the ``with`` block ends. The lab may go on."""

    def __init__(self, *, until_ready: bool = False) -> None:
        self._view = TerminalView()
        self._until_ready = until_ready
        self._open = True
        self._lock = threading.Lock()
        self._ready = threading.Event()

    def __enter__(self) -> "Follower":
        self._view.__enter__()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self._ready.wait(_CATCH_UP)
        with self._lock:
            self._open = False
        self._view.__exit__(None, None, None)

    def on_event(self, event: events.Event) -> None:
        with self._lock:
            if self._open:
                self._view.on_event(event)
            if isinstance(event, events.Ready):
                self._open &= not self._until_ready
                self._ready.set()


@contextlib.contextmanager
def following(lab: Lab) -> Iterator[threading.Thread]:
    """Show what has happened and what happens. The thread that is given ends with the lab."""
    with Follower() as follower:

        def follow() -> None:
            with contextlib.suppress(RunError):
                for event in lab.events():
                    follower.on_event(event)

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        yield thread
        thread.join(0.2)  # for the events that the last action caused
