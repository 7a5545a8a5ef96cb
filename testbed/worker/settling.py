"""When a lab's services have all found their places for the first time."""

import math

SECOND_THOUGHTS = 2.0
"""Seconds in which a service that has settled may look again, since a slot has come free."""


class Settling:
    def __init__(self, services: int, *, scarce_slots: bool) -> None:
        self.patience = SECOND_THOUGHTS if scarce_slots else 0.0
        self.seconds = 0.0
        """From the first advertisement to the last decision to stay. 0 until all have made one."""
        self.quiet_since = math.inf
        """Since when no service has been searching or moving."""
        self._unsettled = set(range(services))
        self._began = math.inf
        self._final = False

    def begin_round(self, now: float) -> None:
        self._began = min(self._began, now)

    def end_search(self, service: int, now: float) -> None:
        self._unsettled.discard(service)
        if not (self._unsettled or self._final) and self._began <= now:
            self.seconds, self._final = now - self._began, not self.patience

    def take(self, now: float, *, busy: bool) -> None:
        if not busy:
            self.quiet_since = min(self.quiet_since, now)
            return
        self._final |= bool(self.seconds) and now >= self.quiet_since + self.patience
        self.quiet_since = math.inf
