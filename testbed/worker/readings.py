"""The clients' and meters' running totals, turned into ticks and into latency before and after."""

import statistics
from collections import Counter, deque
from collections.abc import Mapping, Sequence

from host_daemon.control import Reading
from testbed.record.events import Tick
from testbed.record.results import Latency

KEPT_LATENCIES = 20_000


class Readings:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._last: dict[int, Reading] = {}
        self._retired: Counter[str] = Counter()
        self.before: deque[float] = deque(maxlen=KEPT_LATENCIES)
        self.after: deque[float] = deque(maxlen=KEPT_LATENCIES)
        self._has_moved = False
        self._steady_since: float | None = 0.0

    def moving(self) -> None:
        """Latencies say nothing about a place until ``steady`` is called."""
        self._steady_since = None

    def steady(self, now: float, *, moved: bool) -> None:
        self._steady_since = now
        if moved:
            self._has_moved = True
            self.after.clear()

    def retire(self, node: int) -> None:
        """A crashed client counts with what it was last known to have had answered."""
        if last := self._last.pop(node, None):
            answered, retries = last.client.answered, last.client.retries
            self._retired.update(sent=answered, due=answered, answered=answered, retries=retries)

    def total(self, counter: str) -> int:
        live: int = sum(getattr(reading.client, counter) for reading in self._last.values())
        return live + self._retired[counter]

    def take(self, readings: Mapping[int, Reading]) -> Tick:
        latencies, links = [], []
        for node, reading in readings.items():
            last, self._last[node] = self._last.get(node), reading
            if last is None or reading.at <= last.at:
                continue
            latencies += reading.latencies
            if self._steady_since is not None and last.at >= self._steady_since:
                self.after += reading.latencies
                if not self._has_moved:
                    self.before += reading.latencies
            for hop, count in reading.forwarded.items():
                if new := count - last.forwarded[hop]:
                    rate = round(new / (reading.at - last.at), 1)
                    links.append((self._names[node], self._names[hop], rate))
        return Tick(
            sent=self.total("sent"),
            answered=self.total("answered"),
            retries=self.total("retries"),
            latency_ms=round(1000 * statistics.fmean(latencies), 3) if latencies else None,
            links=links,
        )


def summarise(latencies: Sequence[float]) -> Latency | None:
    if len(latencies) < 2:
        return None
    cuts = statistics.quantiles(latencies, n=20, method="inclusive")
    return Latency(*(round(1000 * x, 3) for x in (statistics.fmean(latencies), cuts[9], cuts[18])))
