"""How long OSPF took to follow each change, and how many requests had to wait for it."""

import math
from collections import deque

from testbed.record.results import Reroute

KEPT = 1000
CATCH_UP = 1.5
"""Seconds after convergence by which every client has tried again and sent what it held back."""


class Reroutes:
    """``delayed`` is always the clients' total so far. Methods return a record that they close."""

    def __init__(self, began: float) -> None:
        self.done: deque[Reroute] = deque(maxlen=KEPT)
        self.serial = 0
        """Goes up with each change, so that a look at the routes from before it can be dropped."""
        self._began = began
        self._open: Reroute | None = None
        self._changes = self._delayed_before = 0
        self._noticed_at = 0.0
        self._under_way = False
        self._due = math.inf

    def begin(self, delayed: int, noticed_at: float | None = None) -> Reroute | None:
        """With ``noticed_at``, the routes went wrong though the lab had changed nothing."""
        closed = self.close(delayed, math.inf)
        if not self._under_way:
            self._under_way, self._changes, self._delayed_before = True, 0, delayed
        self._changes += noticed_at is None
        self._noticed_at = noticed_at or 0.0
        self.serial += 1
        return closed

    def converged(self, changed_at: float, now: float) -> None:
        since = max(changed_at, self._noticed_at)
        at, seconds = round(since - self._began, 3), round(now - since, 3)
        self._open = Reroute(at=at, seconds=seconds, changes=self._changes, delayed=0)
        self._under_way, self._due = False, now + CATCH_UP

    def close(self, delayed: int, now: float) -> Reroute | None:
        if self._open is None or now < self._due:
            return None
        closed, self._open = self._open, None
        closed.delayed = delayed - self._delayed_before
        self.done.append(closed)
        return closed
