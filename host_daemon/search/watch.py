"""The host's watch on where the requests that reach it come from. It does no I/O.

Requests are counted by origin, in spans. Demand has shifted when the last two spans both differ
from the one that the host decided on by clearly more than spans differ from each other. So the
watch is as keen as the traffic is regular, and small steps add up, however slowly they come.
"""

import itertools
import math
import statistics
from collections import Counter, deque
from collections.abc import Callable, Mapping

SHORTEST_SPAN = 1.0
READ_EVERY = 0.5
SPANS_KEPT = 6
LEAST_SHIFT = 0.005
"""The share of all demand that must have moved, beyond the noise."""
NOISE_FACTOR = 2.0
ROUNDING = 0.2
"""Even perfectly paced requests fall either side of a span's end: this many for each origin."""
FEWEST_REQUESTS = 20


class DemandWatch:
    """``arrivals`` gives the requests by origin since it was last called."""

    def __init__(self, window: float, arrivals: Callable[[], Mapping[int, int]]) -> None:
        self._span = max(window, SHORTEST_SPAN)
        self._arrivals = arrivals
        self._counts: Counter[int] = Counter()
        self._spans: deque[Counter[int]] = deque(maxlen=SPANS_KEPT)
        self._reference: Counter[int] | None = None
        self._since_reference = 0
        self._span_ends = self.deadline = math.inf
        self.shifted = False

    def restart(self, now: float) -> None:
        """From now on, compare with the span that begins now."""
        self._arrivals()
        self._counts, self._reference, self.shifted = Counter(), None, False
        self._span_ends = now + self._span
        self.deadline = now + READ_EVERY

    def advance(self, now: float) -> None:
        if now < self.deadline:
            return
        self._counts.update(self._arrivals())
        if now >= self._span_ends:
            self._span_ends = now + self._span
            # A span with too few requests to say anything grows until it has enough.
            total = self._counts.total()
            if total >= FEWEST_REQUESTS or (not total and self._reference is None):
                self._end_span()
        self.deadline = min(now + READ_EVERY, self._span_ends)

    def _end_span(self) -> None:
        span, self._counts = self._counts, Counter()
        if span:
            self._spans.append(span)
        if self._reference is None:
            self._reference, self._since_reference = span, 0
            return
        self._since_reference += 1
        if self._since_reference >= 2:
            latest = [self._spans[-2], span]
            steps = [_shift(*pair) for pair in itertools.pairwise(self._spans)]
            rounding = ROUNDING * max(len(each) / each.total() for each in latest)
            noise = max(statistics.median_low(steps), rounding)
            shift = min(_shift(self._reference, each) for each in latest)
            self.shifted |= shift > LEAST_SHIFT + NOISE_FACTOR * noise


def _shift(one: Counter[int], other: Counter[int]) -> float:
    """The share of demand that has moved: the total variation distance."""
    if not (a := one.total()) or not (b := other.total()):
        return 1.0
    return sum(abs(one[node] / a - other[node] / b) for node in one.keys() | other.keys()) / 2
