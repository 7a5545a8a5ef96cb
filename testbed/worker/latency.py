"""Requests' latency at the first host and at the last, and where that time went."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from host_daemon.control import Reading
from testbed.record.results import Latency

KEPT = 20_000
"""The latest requests of a period that its figures are taken from."""

_SERIES = ("latencies", "standby_waits", "round_trips", "stays")


class Period:
    """A time in which the service stayed at one host. Only what lies wholly within it counts."""

    def __init__(self, since: float) -> None:
        self.since, self.until = since, math.inf
        self.parts_disagree = False
        """The last ``summary`` left the parts out for that reason."""
        self._spans: dict[str, deque[Any]] = {name: deque(maxlen=KEPT) for name in _SERIES}

    def take(self, reading: Reading) -> None:
        for name, kept in self._spans.items():
            spans = getattr(reading, name)
            kept += (span for span in spans if self.since <= span[0] <= self.until - span[1])

    def summary(self) -> Latency | None:
        spans, waits, round_trips, stays = self._spans.values()
        if len(spans) < 2:
            return None
        total = [took for _, took in spans]
        percentiles = (1000 * np.percentile(total, range(101))).round(3).tolist()
        latency = Latency(_mean_ms(total), percentiles[50], percentiles[95])
        latency.requests, latency.percentiles_ms = len(total), percentiles
        stayed = {stay[2:]: stay[1] for stay in stays}
        on_links = [trip[1] - stayed[trip[2:]] for trip in round_trips if trip[2:] in stayed]
        if on_links and waits:
            path, standby = _mean_ms(on_links), _mean_ms([took for _, took in waits])
            machine = round(latency.mean_ms - path - standby, 3)
            # Each part has its own clock. In a stall they can time different requests.
            self.parts_disagree = min(path, machine) < 0
            if not self.parts_disagree:
                latency.path_ms, latency.standby_ms, latency.machine_ms = path, standby, machine
        return latency


def _mean_ms(seconds: Sequence[float]) -> float:
    return round(1000 * math.fsum(seconds) / len(seconds), 3)
