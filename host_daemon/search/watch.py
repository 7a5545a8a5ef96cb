"""The host's watch on where the requests that reach it come from. It does no I/O.

Requests are counted by origin, in spans. Demand has shifted when the last two spans both differ
from the one that the host decided on by clearly more than spans differ from each other. So the
watch is as keen as the traffic is regular, and small steps add up, however slowly they come.

Where few nodes send, few requests say where they are. Short spans then run beside the long ones,
to notice a whole user's move at once, and a round's window is as short.
"""

import itertools
import math
import statistics
from collections import Counter, deque
from collections.abc import Callable, Mapping

from host_daemon.search.config import SearchConfig, requests_for_few

SHORTEST_SPAN = 1.0
READ_EVERY, READ_FEW_EVERY = 0.5, 0.1
SHORTEST_WINDOW = 0.2
SPANS_KEPT = 6
LEAST_SHIFT = 0.005
"""The share of all demand that must have moved, beyond the noise."""
NOISE_FACTOR = 2.0
ROUNDING = 0.2
"""Even perfectly paced requests fall either side of a span's end: this many for each origin."""
FEWEST_REQUESTS = 20
SEEN_ENOUGH = 10
"""Requests for each origin, after which no origin that matters is likely to be missing."""


class DemandWatch:
    """``arrivals`` gives the requests by origin since it was last called."""

    def __init__(self, config: SearchConfig, arrivals: Callable[[], Mapping[int, int]]) -> None:
        self._config = config
        self._span = max(config.window, SHORTEST_SPAN)
        self._arrivals = arrivals
        self._long, self._short = _Spans(), _Spans()
        self._span_ends = self._short_began = self._silent_after = self.deadline = math.inf
        self._last_short: tuple[Counter[int], float] = Counter(), 0.0
        self.window: float | None = None if config.few_requests else config.window
        """How long a round must count for. ``None`` until enough requests have come to tell."""

    @property
    def shifted(self) -> bool:
        return self._long.shifted or self._short.shifted

    def restart(self, now: float) -> None:
        """From now on, compare with the span that begins now."""
        self._arrivals()
        self._long.restart()
        self._short.restart()
        self._span_ends, self._short_began = now + self._span, now
        # If a whole window brings nothing, the next requests are a shift, wherever they are from.
        self._silent_after = now + (self.window or SHORTEST_WINDOW)
        self.deadline = now + self._read_every()

    def advance(self, now: float) -> None:
        if now < self.deadline:
            return
        arrived = self._arrivals()
        self._long.counts.update(arrived)
        if now >= self._span_ends:
            self._span_ends = now + self._span
            # A span with too few requests to say anything grows until it has enough.
            total = self._long.counts.total()
            if total >= FEWEST_REQUESTS or (not total and self._long.reference is None):
                self._long.end(LEAST_SHIFT)
        if self._config.few_requests:
            self._short.counts.update(arrived)
            self._follow_few(now)
        self.deadline = min(now + self._read_every(), self._span_ends)

    def _read_every(self) -> float:
        return READ_EVERY if self.window == self._config.window else READ_FEW_EVERY

    def _follow_few(self, now: float) -> None:
        counts, seconds = self._short.counts, now - self._short_began
        if not counts:
            self._short_began = now
            if self._short.reference is None and now >= self._silent_after:
                self._short.end(0.0)
            return
        rate, (before, rate_before) = counts.total() / seconds, self._last_short
        seen = counts + before
        if (needed := self._needed(seen)) == math.inf or seen.total() >= SEEN_ENOUGH * len(seen):
            fitted = max(needed / max(rate, rate_before), SHORTEST_WINDOW)
            self.window = min(fitted, self._config.window)
        if counts.total() >= self._needed(counts) or seconds >= self._span:
            self._last_short, self._short_began = (counts, rate), now
            # Half of one user's share. Where many send, the long spans alone decide.
            self._short.end(0.5 / len(counts) if self._needed(counts) <= counts.total() else 1.0)

    def _needed(self, counts: Counter[int]) -> float:
        return requests_for_few(len(counts), self._config.nodes, self._config.few_requests)


class _Spans:
    def __init__(self) -> None:
        self._ended: deque[Counter[int]] = deque(maxlen=SPANS_KEPT)
        self.restart()

    def restart(self) -> None:
        self.counts: Counter[int] = Counter()
        self.reference: Counter[int] | None = None
        self.shifted = False
        self._since_reference = 0

    def end(self, least_shift: float) -> None:
        span, self.counts = self.counts, Counter()
        if span:
            self._ended.append(span)
        if self.reference is None:
            self.reference = span
            return
        self._since_reference += 1
        if self._since_reference >= 2:
            latest = [self._ended[-2], span]
            steps = [_shift(*pair) for pair in itertools.pairwise(self._ended)]
            rounding = ROUNDING * max(len(each) / each.total() for each in latest)
            noise = max(statistics.median_low(steps), rounding)
            shift = min(_shift(self.reference, each) for each in latest)
            self.shifted |= shift > least_shift + NOISE_FACTOR * noise


def _shift(one: Counter[int], other: Counter[int]) -> float:
    """The share of demand that has moved: the total variation distance."""
    if not (a := one.total()) or not (b := other.total()):
        return 1.0
    return sum(abs(one[node] / a - other[node] / b) for node in one.keys() | other.keys()) / 2
