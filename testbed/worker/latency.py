"""Requests' latency at the first host and at the last, and where that time went."""

import math
from collections import deque
from collections.abc import Sequence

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
        self._seconds: dict[str, deque[float]] = {name: deque(maxlen=KEPT) for name in _SERIES}

    def take(self, reading: Reading) -> None:
        for name, kept in self._seconds.items():
            spans = getattr(reading, name)
            kept += (took for began, took in spans if self.since <= began <= self.until - took)

    def summary(self) -> Latency | None:
        total, waits, round_trips, stays = self._seconds.values()
        if len(total) < 2:
            return None
        percentiles = (1000 * np.percentile(total, range(101))).round(3).tolist()
        latency = Latency(_mean_ms(total), percentiles[50], percentiles[95])
        latency.requests, latency.percentiles_ms = len(total), percentiles
        if waits and round_trips and stays:
            latency.path_ms = round(max(_mean_ms(round_trips) - _mean_ms(stays), 0.0), 3)
            latency.standby_ms = _mean_ms(waits)
            rest = latency.mean_ms - latency.path_ms - latency.standby_ms
            latency.machine_ms = round(max(rest, 0.0), 3)
        return latency


def _mean_ms(seconds: Sequence[float]) -> float:
    return round(1000 * math.fsum(seconds) / len(seconds), 3)
