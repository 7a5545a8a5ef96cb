"""One figure in both arms: its means, their difference, and what the tests make of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from testbed.study import statistics
from testbed.study.judging import Conclusion, Evidence, Judgement, judge, passes
from testbed.study.limits import Limits, limits_of
from testbed.study.metrics import Metric
from testbed.study.power import pairs_needed
from testbed.study.records import Both
from testbed.study.statistics import LEVEL, Estimate


@dataclass
class Comparison:
    """Differences are the second arm minus the first."""

    metric: Metric
    means: tuple[Estimate, Estimate]
    changes: list[float]
    difference: Estimate
    flagged: list[float]
    """The differences in the flagged pairs, which the figures leave out."""
    limits: Limits | None = None
    """Where the intervals rest on them, and not on Student's t."""
    judged: Judgement = field(default_factory=Judgement)
    among: int = 1
    """How many tests its p is adjusted for."""

    # The rest is for what a verdict is about.
    margin: float | None = None
    alone: tuple[int, int] = (0, 0)
    failed: int = 0
    pairs_needed: tuple[int, int] | None = None
    """For a verdict: if the difference is as it looks, and whatever it is."""

    @property
    def lower(self) -> int:
        """In how many pairs the second arm had the lower value."""
        return sum(change < 0 for change in self.changes)

    @property
    def higher(self) -> int:
        return sum(change > 0 for change in self.changes)

    @property
    def effect_size(self) -> float | None:
        return statistics.effect_size(self.changes)

    @property
    def differs(self) -> bool:
        return bool(self.judged.direction)

    @property
    def conclusion(self) -> Conclusion:
        return self.judged.conclusion

    @property
    def evidence(self) -> Evidence:
        assert self.limits is not None
        limits, margin = self.limits.difference, self.margin or 0.0
        return Evidence(self.changes, limits, margin, self.flagged, self.failed, self.alone)


def having(metric: Metric, pairs: Iterable[Both]) -> list[Both]:
    """The pairs that have the figure in both arms."""
    return [both for both in pairs if all(metric.of(run) is not None for run in both)]


def paired_values(metric: Metric, pairs: Iterable[Both]) -> list[tuple[float, float]]:
    values = ((metric.of(first), metric.of(second)) for first, second in pairs)
    return [(first, second) for first, second in values if first is not None and second is not None]


def compare(
    metric: Metric, used: Sequence[Both], flagged: Sequence[Both] = (), *, bounded: bool = False
) -> Comparison | None:
    """With ``bounded``, the intervals hold however skewed the figure is."""
    used, flagged = having(metric, used), having(metric, flagged)
    if not used:
        return None
    limits = limits_of(metric, [*used, *flagged]) if bounded else None
    return compare_values(
        metric, paired_values(metric, used), limits, paired_values(metric, flagged)
    )


def compare_values(
    metric: Metric,
    values: Sequence[tuple[float, float]],
    limits: Limits | None,
    flagged: Sequence[tuple[float, float]] = (),
) -> Comparison:
    first, second = zip(*values, strict=True)
    changes = statistics.differences(first, second)
    samples = first, second, changes
    if limits:
        ranges = zip(samples, (*limits.arms, limits.difference), strict=True)
        *means, difference = (statistics.estimate_within(each, *ends) for each, ends in ranges)
    else:
        *means, difference = map(statistics.estimate, samples)
    left_out = statistics.differences([a for a, _ in flagged], [b for _, b in flagged])
    return Comparison(metric, (means[0], means[1]), changes, difference, left_out, limits)


def decide(family: Sequence[Comparison]) -> None:
    """Give verdicts to comparisons that have limits and a margin."""
    for found, judged in zip(family, judge([each.evidence for each in family]), strict=True):
        found.judged, found.among = judged, len(family)
        assert found.limits is not None
        assert found.margin is not None
        low, high = found.limits.difference
        if low == high and found.limits.source == "headroom":
            found.judged = Judgement(doubt="unbounded")
        elif judged.conclusion == "too_few_pairs" and judged.p_value is not None:
            level = LEVEL / len(family)
            found.pairs_needed = pairs_needed(found.changes, (low, high), found.margin, level)


def screen(family: Sequence[Comparison]) -> None:
    """Look for differences in figures that no verdict is about."""

    def p_value(found: Comparison, changes: list[float]) -> float | None:
        if found.limits:
            return Evidence(changes, found.limits.difference, 0).p_values()[0]
        return statistics.paired_p_value(changes, lumpy=found.metric.lumpy)

    raw = [p_value(found, found.changes) for found in family]
    for found, own, adjusted in zip(family, raw, statistics.holm(raw), strict=True):
        found.judged, found.among = Judgement(own, adjusted), len(family)
        everyone = found.changes + found.flagged
        same_way = sum(everyone) * found.difference.mean > 0
        if (
            passes(adjusted)
            and same_way
            and (not found.flagged or passes(p_value(found, everyone)))
        ):
            found.judged.direction = -1 if found.difference.mean < 0 else 1
