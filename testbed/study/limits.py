"""How far a figure could go in a pair that the study did not happen to draw.

No test of a mean holds without such a limit, since one rare and huge value can outweigh all that
were seen. A run's cost has one that is known: that of the worst host. Most other figures have none,
so one is assumed, and the verdict says so.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from cdsma.model import Model
from testbed.spec.plan import Plan, models_of
from testbed.study.metrics import BETA, COST, TOTAL_COST, Metric
from testbed.study.records import Both, RunRecord

Range = tuple[float, float]
Source = Literal["scale", "worst host", "headroom"]


class Limits(NamedTuple):
    arms: tuple[Range, Range]
    """The least and the most of a run's figure, in each arm."""
    difference: Range
    """Of the second arm's minus the first's, in one pair."""
    source: Source


def worst_cost(plan: Plan) -> float:
    """With every service at its worst node.

    Nodes outside ``--hosts`` count too. They show how far another draw of demand could take a host.
    """
    models = zip(plan.services, models_of(dataclasses.replace(plan, hosts=None)), strict=True)
    return sum(each.share * _worst_of(model, each.start) for each, model in models)


def _worst_of(model: Model, node: str) -> float:
    if model.optimum_is_affordable:
        return max(model.costs.values())
    # No node is further from a client than by way of the start.
    start = model.network.links.number[node]
    return model.cost(start) + float(model.network.distances([start]).max())


def limits_of(metric: Metric, pairs: Sequence[Both]) -> Limits:
    """For pairs, at least one, that have the figure in both arms."""
    sides = list(zip(*pairs, strict=True))
    least = [[_least(metric, run) for run in runs] for runs in sides]
    most = [[_most(metric, run) for run in runs] for runs in sides]
    known = all(any(end is not None for end in ends) for ends in most)
    room = [0.0, 0.0] if known else [_room(metric, runs) for runs in sides]
    # A figure that one arm never showed could be as large there as in the other.
    room = [each or max(room) for each in room]
    first, second = (
        [
            (low, max(_value(metric, run), low + room[side], high or 0.0))
            for run, low, high in zip(sides[side], least[side], most[side], strict=True)
        ]
        for side in (0, 1)
    )
    changes = [(b[0] - a[1], b[1] - a[0]) for a, b in zip(first, second, strict=True)]
    source: Source = "headroom" if not known else "worst host" if metric.most is None else "scale"
    low, high = _span(changes)
    if source == "worst host":
        # Another draw of demand could turn the arms' fortunes round.
        low, high = min(low, -high), max(high, -low)
    return Limits((_span(first), _span(second)), (low, high), source)


def _span(ranges: Sequence[Range]) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _value(metric: Metric, run: RunRecord) -> float:
    return metric.of(run) or 0.0


def _least(metric: Metric, run: RunRecord) -> float:
    least = {BETA: 1.0, COST: run.least_cost, TOTAL_COST: run.offline_cost}.get(metric) or 0.0
    return min(least, _value(metric, run))


def _most(metric: Metric, run: RunRecord) -> float | None:
    if metric is BETA and run.worst_cost is not None:
        return run.worst_cost / run.least_cost if run.least_cost else None
    return run.worst_cost if metric is COST else metric.most


def _room(metric: Metric, runs: Sequence[RunRecord]) -> float:
    def headroom(run: RunRecord) -> float:
        """Latency follows the distance, which the worst host would multiply."""
        if metric.is_latency and run.cost and run.worst_cost:
            return max(metric.headroom, run.worst_cost / run.cost)
        return metric.headroom

    return max(headroom(run) * (_value(metric, run) - _least(metric, run)) for run in runs)


def optima_differ(pairs: Sequence[Both]) -> bool:
    """As they do between two demands, or between two routings where cost is RTT."""
    optima = ((first.least_cost, second.least_cost) for first, second in pairs)
    return any(
        a is not None and b is not None and not math.isclose(a, b, rel_tol=1e-6) for a, b in optima
    )
