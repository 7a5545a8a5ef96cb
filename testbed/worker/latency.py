"""Requests' latency at the first host and at the last, and where that time went."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from cdsma.routing import Floats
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
        self._spans: dict[str, deque[Any]] = {name: deque(maxlen=KEPT) for name in _SERIES}
        self._stalls: deque[Span] = deque(maxlen=KEPT)

    def take(self, reading: Reading) -> None:
        for name, kept in self._spans.items():
            spans = getattr(reading, name)
            kept += (span for span in spans if self.since <= span[0] <= self.until - span[1])

    def note_stalls(self, stalls: Sequence[Span]) -> None:
        """Times, in their order, in which the machine held packets up on the links."""
        self._stalls += (stall for stall in stalls if stall[0] <= self.until)

    def summary(self) -> Latency | None:
        spans, waits, round_trips, stays = self._spans.values()
        if len(spans) < 2:
            return None
        total = [took for _, took in spans]
        percentiles = (1000 * np.percentile(total, range(101))).round(3).tolist()
        latency = Latency(_mean_ms(total), percentiles[50], percentiles[95])
        latency.requests, latency.percentiles_ms = len(total), percentiles
        stayed = {(client, number): took for _, took, client, number in stays}
        paths = defaultdict(list)
        for began, took, client, number in round_trips:
            if (client, number) in stayed:
                paths[client].append((began, took, took - stayed[client, number]))
        if paths and waits:
            stalls = np.array(self._stalls)
            on_links = [took for timed in paths.values() for took in _less_stalls(timed, stalls)]
            latency.path_ms = max(_mean_ms(on_links), 0.0)
            latency.standby_ms = _mean_ms(_less_stalls([(*w, w[1]) for w in waits], stalls))
            rest = latency.mean_ms - latency.path_ms - latency.standby_ms
            latency.machine_ms = round(max(rest, 0.0), 3)
        return latency


def _less_stalls(timed: Sequence[tuple[float, float, float]], stalls: Floats) -> list[float]:
    """Of spans along one way, each with a part of it: the parts, less the stalls within them.

    A stall may have cost a request nothing, so a part within the range of the unstalled ones
    stays as it is. None is left out, since the long ones meet more stalls.
    """
    began, took, parts = np.array(timed).T
    if stalls.size:
        starts, lengths = stalls.T
        edges = np.column_stack([starts, starts + lengths]).ravel()
        so_far = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()]).ravel()
        stalled = np.interp(began + took, edges, so_far) - np.interp(began, edges, so_far)
        calm = parts[stalled < 1e-6]
        calm = calm if calm.size else parts.min(keepdims=True)
        least, most = np.percentile(calm, [5, 95])
        # Far beyond the usual range, a part no longer tells where in that range it belongs.
        floor = np.where(parts > 2 * most - least, calm.mean(), most)
        parts = np.clip(floor, parts - stalled, parts)
    return [*map(float, parts)]


def _mean_ms(seconds: Sequence[float]) -> float:
    return round(1000 * math.fsum(seconds) / len(seconds), 3)
