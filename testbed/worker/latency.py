"""Requests' latency at the first host and at the last, and where that time went."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence

import numpy as np

from host_daemon.control import Reading
from testbed.record.results import Latency
from traffic_gen.client import Span

KEPT = 20_000
"""The latest requests of a period that its figures are taken from."""

_SERIES = ("latencies", "standby_waits", "round_trips", "stays")


class Period:
    """A time in which the service stayed at one host. Only what lies wholly within it counts."""

    def __init__(self, since: float) -> None:
        self.since, self.until = since, math.inf
        self._spans: dict[str, deque[Span]] = {name: deque(maxlen=KEPT) for name in _SERIES}
        self._stalls: deque[Span] = deque(maxlen=KEPT)

    def take(self, reading: Reading) -> None:
        for name, kept in self._spans.items():
            spans = getattr(reading, name)
            kept += (span for span in spans if self.since <= span[0] <= self.until - span[1])

    def note_stalls(self, stalls: Sequence[Span]) -> None:
        """Times, in their order, in which the machine held packets up on the links."""
        self._stalls += (stall for stall in stalls if stall[0] <= self.until)

    def summary(self) -> Latency | None:
        spans, *parts = self._spans.values()
        if len(spans) < 2:
            return None
        total = [took for _, took in spans]
        percentiles = (1000 * np.percentile(total, range(101))).round(3).tolist()
        latency = Latency(_mean_ms(total), percentiles[50], percentiles[95])
        latency.requests, latency.percentiles_ms = len(total), percentiles
        if all(parts):
            waits, round_trips, stays = map(self._unstalled, parts)
            latency.path_ms = round(max(_mean_ms(round_trips) - _mean_ms(stays), 0.0), 3)
            latency.standby_ms = _mean_ms(waits)
            rest = latency.mean_ms - latency.path_ms - latency.standby_ms
            latency.machine_ms = round(max(rest, 0.0), 3)
        return latency

    def _unstalled(self, spans: Sequence[Span]) -> list[float]:
        """The lengths of those that no stall touched, so that stalls count as the machine's."""
        stalls = [*self._stalls, (math.inf, 0.0)]
        ends = [began + took for began, took in stalls]
        calm = [
            took for began, took in spans if began + took <= stalls[bisect_right(ends, began)][0]
        ]
        return calm or [took for _, took in spans]


def _mean_ms(seconds: Sequence[float]) -> float:
    return round(1000 * math.fsum(seconds) / len(seconds), 3)
