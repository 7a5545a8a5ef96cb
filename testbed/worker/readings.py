"""The clients' and meters' running totals, turned into ticks and into latency before and after."""

import math
import statistics
from collections import Counter
from collections.abc import Container, Mapping, Sequence

from host_daemon.control import Reading
from testbed.record.events import Tick
from testbed.worker.latency import Period


class Readings:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._last: dict[int, Reading] = {}
        self._retired: Counter[str] = Counter()
        self.crashed_traffic: list[dict[str, tuple[int, int]]] = []
        self.before = self.after = Period(0.0)
        """The same until the service first moves."""
        self._outside: tuple[int, int, float | None] | None = None

    def take_outside(self, sent: int, answered: int, latency_ms: float | None) -> None:
        """Ticks show the figures of clients outside the lab from now on."""
        self._outside = sent, answered, latency_ms

    def moving(self, now: float | None = None) -> None:
        """From now, or from the last readings, latencies say nothing of a place."""
        if now is None:
            now = min((reading.at for reading in self._last.values()), default=0.0)
        self.after.until = min(self.after.until, now)

    def steady(self, now: float, *, moved: bool) -> None:
        if moved:
            self.moving(now)
            self.after = Period(now)
        else:
            self.after.since, self.after.until = now, math.inf

    def retire(self, node: int) -> None:
        """A crashed client counts with what it was last known to have had answered."""
        if last := self._last.pop(node, None):
            answered, retries = last.client.answered, last.client.retries
            self._retired.update(sent=answered, due=answered, answered=answered, retries=retries)
            self._retired.update(delayed=last.client.delayed)
            self.crashed_traffic.append(last.traffic)

    def total(self, counter: str) -> int:
        live: int = sum(getattr(reading.client, counter) for reading in self._last.values())
        return live + self._retired[counter]

    def take(self, readings: Mapping[int, Reading], held_up: Container[int] = ()) -> Tick:
        """The latencies of nodes that were ``held_up`` by an outage say nothing of a place."""
        latencies, links = [], []
        for node, reading in readings.items():
            last, self._last[node] = self._last.get(node), reading
            if last is None or reading.at <= last.at:
                continue
            latencies += [took for _, took in reading.latencies]
            for period in () if node in held_up else {self.before, self.after}:
                period.take(reading)
            for hop, count in reading.forwarded.items():
                if new := count - last.forwarded[hop]:
                    rate = round(new / (reading.at - last.at), 1)
                    links.append((self._names[node], self._names[hop], rate))
        own_ms = round(1000 * statistics.fmean(latencies), 3) if latencies else None
        sent, answered, ms = self._outside or (self.total("sent"), self.total("answered"), own_ms)
        return Tick(
            sent=sent, answered=answered, retries=self.total("retries"), latency_ms=ms, links=links
        )
