"""The events that a browser needs to draw the present picture, in bounded memory."""

import bisect
from collections import Counter
from typing import NamedTuple

import msgspec

from testbed.record import events
from testbed.web.score import Score

HISTORY_SECONDS = 120
"""How far back the live page's charts go."""

_PRUNE_EVERY = 100

# How many of each kind the picture still depends on once they are older than the charts: the
# last, or enough rounds for the arrows of the latest moves. Each service has as many.
_OLD_KEPT: dict[type, int] = {
    events.Begin: 1,
    events.Stage: 1,
    events.Ready: 1,
    events.World: 1,
    events.Health: 1,
    events.Placed: 32,
    events.Migrated: 1,
    events.Phase: 96,
    events.Measured: 1,
    events.Decided: 1,
    events.Settled: 1,
    events.Tick: 2,
    Score: 1,
}


class Entry(NamedTuple):
    number: int
    t: float
    kind: type
    service: str | None
    json: bytes


class Backlog:
    """Each reader keeps its own place, so a slow one costs the others nothing."""

    def __init__(self) -> None:
        self._entries: list[Entry] = []
        self._count = 0

    def add(self, event: events.Event | Score) -> None:
        if isinstance(event, events.Begin):
            self._entries.clear()
        self._count += 1
        service = event.service or None if isinstance(event, events.AboutService) else None
        json = msgspec.json.encode(event)
        self._entries.append(Entry(self._count, event.t, type(event), service, json))
        if self._count % _PRUNE_EVERY == 0:
            self._prune(before=event.t - HISTORY_SECONDS)

    def after(self, number: int) -> Entry | None:
        """The next entry for a reader that has had ``number``, which is 0 at first."""
        index = bisect.bisect_right(self._entries, number, key=lambda entry: entry.number)
        return self._entries[index] if index < len(self._entries) else None

    def _prune(self, before: float) -> None:
        old: Counter[tuple[type, str | None]] = Counter()
        kept = []
        for entry in reversed(self._entries):
            old[entry.kind, entry.service] += entry.t < before
            if old[entry.kind, entry.service] <= _OLD_KEPT.get(entry.kind, 0):
                kept.append(entry)
        self._entries = kept[::-1]
