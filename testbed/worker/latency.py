"""Requests' latency at the first host and at the last, and where that time went."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from host_daemon.control import ServiceReading
from testbed.record.results import Latency

KEPT, FEWEST_KEPT = 20_000, 1000
"""The latest requests that figures are taken from. Services divide the first by their shares."""

_SERIES = ("latencies", "standby_waits", "round_trips", "stays")


class Period:
    """A time in which a service stayed at one host. Only what lies wholly within it counts."""

    def __init__(self, since: float, share: float) -> None:
        self.since, self.until, self.share = since, math.inf, share
        kept = max(round(KEPT * share), FEWEST_KEPT)
        self._spans: dict[str, deque[Any]] = {name: deque(maxlen=kept) for name in _SERIES}

    def take(self, reading: ServiceReading) -> None:
        for name, kept in self._spans.items():
            if spans := getattr(reading, name):
                kept += (span for span in spans if self.since <= span[0] <= self.until - span[1])

    def latencies(self) -> list[float]:
        return [took for _, took in self._spans["latencies"]]

    def parts(self) -> tuple[float, float] | None:
        """The mean time on the links, and the mean wait for the standby, if these were timed."""
        _, waits, round_trips, stays = self._spans.values()
        stayed = {stay[2:]: stay[1] for stay in stays}
        on_links = [trip[1] - stayed[trip[2:]] for trip in round_trips if trip[2:] in stayed]
        if not (on_links and waits):
            return None
        return statistics.fmean(on_links), statistics.fmean(took for _, took in waits)


def summarise(periods: Sequence[Period]) -> tuple[Latency | None, bool]:
    """The latency of a period of each service, and whether its parts came to more than it.

    A service counts by its share of the requests, however long its period was. Each part has its
    own clock, and in a stall they can time different requests. They are then left out.
    """
    taken = {period: took for period in periods if len(took := period.latencies()) >= 2}
    if not taken:
        return None, False
    shares = [period.share for period in taken]

    def mean_ms(seconds: Sequence[float]) -> float:
        return round(1000 * float(np.average(seconds, weights=shares)), 3)

    sizes = [len(took) for took in taken.values()]
    order = np.argsort(values := np.concatenate(list(taken.values())))
    weights = np.repeat(np.divide(shares, sizes), sizes)[order]
    below = np.cumsum(weights) - weights
    at_ranks = np.interp(np.linspace(0, below[-1], 101), below, values[order])
    percentiles = (1000 * at_ranks).round(3).tolist()
    mean = mean_ms([statistics.fmean(took) for took in taken.values()])
    latency = Latency(mean, percentiles[50], percentiles[95], sum(sizes), percentiles)
    parts = [each for period in taken if (each := period.parts())]
    if len(parts) < len(taken):
        return latency, False
    path, standby = map(mean_ms, zip(*parts, strict=True))
    if min(path, machine := round(mean - path - standby, 3)) < 0:
        return latency, True
    latency.path_ms, latency.standby_ms, latency.machine_ms = path, standby, machine
    return latency, False
