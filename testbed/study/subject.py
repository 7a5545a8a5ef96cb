"""Which figure a case's verdict is about, and how near its means must be to be equivalent."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from testbed.study.comparison import Comparison, compare
from testbed.study.design import Study, cost_units
from testbed.study.limits import optima_differ
from testbed.study.metrics import BETA, COST, TOTAL_COST, Metric
from testbed.study.records import Both


class Subject(NamedTuple):
    metric: Metric
    obstacle: Literal["units", "optima", "unknown"] | None
    """What keeps the arms' β from being compared: their costs have other units, their optima
    differ, or some run has no β."""


def subject_of(study: Study, case: int, pairs: Sequence[Both]) -> Subject:
    """The figure that was asked for, or else β, or else the cost."""
    if len(set(cost_units(study, study.cases[case]))) > 1:
        return Subject(study.asked or BETA, "units")
    if study.over_time:
        return Subject(study.asked or TOTAL_COST, None)
    if any(run.beta is None or run.least_cost == 0 for both in pairs for run in both):
        return Subject(study.asked or COST, "unknown")
    if optima_differ(pairs):
        return Subject(study.asked or COST, "optima")
    return Subject(study.asked or BETA, None)


def compare_subject(
    study: Study, metric: Metric, used: Sequence[Both], flagged: Sequence[Both] = ()
) -> Comparison | None:
    found = compare(metric, used, flagged, bounded=True)
    if found:
        found.margin = _margin(study, found)
    return found


def _margin(study: Study, found: Comparison) -> float:
    metric = found.metric
    if study.margin is not None and metric is (study.asked or BETA):
        return study.margin
    # A margin in β is a share of the optimum, for which the lower mean stands in.
    share = metric.margin if study.asked or study.margin is None else study.margin
    means = [each.mean for each in found.means if each.mean]
    return share * (1.0 if metric is BETA else min(means, default=1.0))
