"""How many pairs a verdict takes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist, fmean, stdev

POWER = 0.9
"""The chance of a verdict that a number of pairs is chosen for."""

_NORMAL = NormalDist()
_STEPS = 20


@dataclass(frozen=True)
class Forecast:
    """The chance that a study ends in a verdict, by the normal approximation to its tests."""

    deviation: float
    """Of one pair's difference."""
    limits: tuple[float, float]
    """The least and the most difference that the tests allow for."""
    margin: float
    level: float

    def chance(self, pairs: int, mean: float, doubt: float = 0.0) -> float:
        """If the true difference is ``mean``, give or take a standard error of ``doubt``."""
        found = NormalDist(mean, math.hypot(self.deviation / math.sqrt(pairs), doubt) or 1e-12)
        low, high = self.limits
        below, above = (self._reach(pairs, self.level / 2, end) for end in (high, -low))
        most, least = (self.margin - self._reach(pairs, self.level, end) for end in (high, -low))

        def between(start: float, end: float) -> float:
            return max(found.cdf(end) - found.cdf(start), 0)

        return 1 - between(-below, above) + between(max(-below, -least), min(above, most))

    def pairs_if(self, mean: float, doubt: float = 0.0, *, more_than: int = 0) -> int:
        return next(n for n in _round_numbers(more_than) if self.chance(n, mean, doubt) >= POWER)

    def pairs_at_most(self, *, more_than: int = 0) -> int:
        """For the hardest difference, which lies between nothing and the margin."""
        means = [self.margin * step / _STEPS for step in range(-_STEPS, _STEPS + 1)]
        return max(self.pairs_if(mean, more_than=more_than) for mean in means)

    def _reach(self, pairs: int, level: float, limit: float) -> float:
        """From the mean to its bound: exact if all pairs tie, and as the pairs grow many."""
        spread = _NORMAL.inv_cdf(1 - level) * self.deviation / math.sqrt(pairs)
        unseen = max(limit, 0) / pairs
        return unseen + math.hypot(spread, (-math.log(level) - 1) * unseen)


def pairs_needed(
    changes: Sequence[float], limits: tuple[float, float], margin: float, level: float
) -> tuple[int, int]:
    """After too few pairs: how many it takes if their figures are right, and if they are not."""
    seen = Forecast(stdev(changes), limits, margin, level)
    # The jumps that a few pairs have missed would widen the spread.
    feared = Forecast(stdev([*changes, *limits]), limits, margin, level)
    likely = seen.pairs_if(fmean(changes), more_than=len(changes))
    return likely, max(likely, feared.pairs_at_most(more_than=len(changes)))


def _round_numbers(more_than: int) -> Iterator[int]:
    """Those with two significant digits."""
    number = 10
    while True:
        if number > more_than:
            yield number
        number += 10 ** (len(str(number)) - 2)
