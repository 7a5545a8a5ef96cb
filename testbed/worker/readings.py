"""The clients' and meters' running totals, turned into ticks and into latency before and after."""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence

from host_daemon.control import Reading, ServiceReading
from testbed.record.events import Tick
from testbed.worker.latency import Period
from traffic_gen.client import ClientCounters


class Readings:
    """Of one service's clients. ``share`` is the service's, of all requests."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._last: dict[int, tuple[float, ClientCounters]] = {}
        self._retired: Counter[str] = Counter()
        self.before = self.after = Period(0.0, share)
        """The same until the service first moves."""

    def moving(self, now: float | None = None) -> None:
        """From now, or from the last readings, latencies say nothing of a place."""
        if now is None:
            now = min((at for at, _ in self._last.values()), default=0.0)
        self.after.until = min(self.after.until, now)

    def steady(self, now: float, *, moved: bool) -> None:
        if moved:
            self.moving(now)
            self.after = Period(now, self._share)
        else:
            self.after.since, self.after.until = now, math.inf

    def retire(self, node: int) -> None:
        """A crashed client counts with what it was last known to have had answered."""
        if node in self._last:
            _, last = self._last.pop(node)
            answered, retries = last.answered, last.retries
            self._retired.update(sent=answered, due=answered, answered=answered, retries=retries)
            self._retired.update(delayed=last.delayed)

    def total(self, counter: str) -> int:
        live: int = sum(getattr(client, counter) for _, client in self._last.values())
        return live + self._retired[counter]

    def take(self, node: int, at: float, reading: ServiceReading, *, held_up: bool = False) -> None:
        """The latencies of a node that was ``held_up`` by an outage say nothing of a place."""
        last, self._last[node] = self._last.get(node), (at, reading.client)
        if last is not None and at > last[0] and not held_up:
            for period in {self.before, self.after}:
                period.take(reading)


class Meters:
    """What the nodes count for all services together."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._last: dict[int, Reading] = {}
        self.crashed_traffic: list[dict[str, tuple[int, int]]] = []
        self._outside: tuple[int, int, float | None] | None = None

    def take_outside(self, sent: int, answered: int, latency_ms: float | None) -> None:
        """Ticks show the figures of clients outside the lab from now on."""
        self._outside = sent, answered, latency_ms

    def retire(self, node: int) -> None:
        if last := self._last.pop(node, None):
            self.crashed_traffic.append(last.traffic)

    def take(self, readings: Mapping[int, Reading], sent: int, answered: int, retries: int) -> Tick:
        latencies, links = [], []
        for node, reading in readings.items():
            last, self._last[node] = self._last.get(node), reading
            if last is None or reading.at <= last.at:
                continue
            latencies += [took for each in reading.services for _, took in each.latencies]
            for hop, count in reading.forwarded.items():
                if new := count - last.forwarded[hop]:
                    rate = round(new / (reading.at - last.at), 1)
                    links.append((self._names[node], self._names[hop], rate))
        own_ms = round(1000 * statistics.fmean(latencies), 3) if latencies else None
        sent, answered, ms = self._outside or (sent, answered, own_ms)
        return Tick(sent=sent, answered=answered, retries=retries, latency_ms=ms, links=links)
