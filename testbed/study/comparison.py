"""One metric in both arms: its means, its tests, and which of three conclusions they allow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from testbed.study import statistics
from testbed.study.metrics import BETA, Metric
from testbed.study.power import pairs_needed
from testbed.study.statistics import LEVEL, Estimate

Conclusion = Literal["differ", "equivalent", "too_few_pairs"]
Values = Sequence[tuple[float, float]]


@dataclass
class Comparison:
    """Differences are the second arm minus the first. ``decide`` fills in what they come to."""

    metric: Metric
    means: tuple[Estimate, Estimate]
    changes: list[float]
    difference: Estimate
    p_value: float | None
    adjusted_p_value: float | None = None
    differs: bool = False

    # The rest is for placement only.
    margin: float | None = None
    limit: float | None = None
    """The largest difference in one pair that the tests allow for."""
    equivalence_p_value: float | None = None
    adjusted_equivalence_p_value: float | None = None
    equivalent: bool = False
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
    def conclusion(self) -> Conclusion:
        return "differ" if self.differs else "equivalent" if self.equivalent else "too_few_pairs"


def compare(metric: Metric, values: Values) -> Comparison | None:
    if not values:
        return None
    first, second = zip(*values, strict=True)
    changes = statistics.differences(first, second)
    return Comparison(
        metric,
        (statistics.estimate(first), statistics.estimate(second)),
        changes,
        statistics.estimate(changes),
        statistics.paired_p_value(changes, lumpy=metric.lumpy),
    )


def compare_placement(metric: Metric, values: Values, margin: float) -> Comparison | None:
    """``metric`` is β, or else the cost, whose lower mean then stands in for the optimum."""
    if not values:
        return None
    first, second = zip(*values, strict=True)
    changes = statistics.differences(first, second)
    estimate = statistics.estimate_beta if metric is BETA else statistics.estimate
    means = estimate(first), estimate(second)
    unit = 1.0 if metric is BETA else min(each.mean for each in means) or 1.0
    limit, margin = statistics.largest_change(changes, unit), margin * unit
    difference = statistics.estimate_within(changes, -limit, limit)
    found = Comparison(metric, means, changes, difference, None, margin=margin, limit=limit)
    if len(changes) > 1:
        found.p_value = statistics.bounded_p_value(changes, limit)
        found.equivalence_p_value = statistics.equivalence_p_value(changes, limit, margin)
    return found


def decide(family: Sequence[Comparison]) -> None:
    """Judge a family of comparisons, so that all its findings of one kind share the error rate."""
    differ = statistics.holm([found.p_value for found in family])
    alike = statistics.holm([found.equivalence_p_value for found in family])
    for found, p_value, equivalence_p_value in zip(family, differ, alike, strict=True):
        found.adjusted_p_value, found.adjusted_equivalence_p_value = p_value, equivalence_p_value
        found.differs = p_value is not None and p_value < LEVEL
        found.equivalent = equivalence_p_value is not None and equivalence_p_value < LEVEL
        undecided = found.conclusion == "too_few_pairs" and p_value is not None
        if undecided and found.limit and found.margin:
            level = LEVEL / len(family)
            found.pairs_needed = pairs_needed(found.changes, found.limit, found.margin, level)
