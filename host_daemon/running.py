"""What the parts of a daemon that do I/O have in common: tasks, timers and counts of messages."""

import asyncio
import math
from collections.abc import Callable, Coroutine


class Tasks:
    """Holds on to tasks until they end, which the loop does not."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[None, None, None]) -> "asyncio.Task[None]":
        task = asyncio.get_running_loop().create_task(work)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task


class Alarm:
    """Calls back once, at the time that it was last set to. Ringing in vain costs a wake-up."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._callback = ring
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._at = math.inf

    def set(self, at: float) -> None:
        if at != self._at:
            if self._timer is not None:
                self._timer.cancel()
            self._at = at
            self._timer = self._loop.call_at(at, self._ring) if at < math.inf else None

    def _ring(self) -> None:
        self._timer, self._at = None, math.inf
        self._callback()


class Traffic(dict[str, tuple[int, int]]):
    """The messages and payload bytes that a node has sent, by kind, but for replies."""

    def add(self, kind: str, size: int, messages: int = 1) -> None:
        count, total = self.get(kind, (0, 0))
        self[kind] = count + messages, total + size
