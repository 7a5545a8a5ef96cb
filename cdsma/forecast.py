"""How ``patient`` judges whether a saving will repay the price of a move.

It forecasts demand as a mixture of the present and the mean of the past: the dearer a move, the
longer the service must stay, and the less the present says about that stay. A node's cost is the
forecast's, plus the price of getting there, spread over the stay.

The constants were chosen on walkers, with other seeds than the manual's figures.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping

from cdsma.view import View

EVEN_PRICE = 3.0
"""At this price, the present and the past weigh the same."""
STAY = 5.0
"""A move has this many steps to repay its price, and as many again for each unit of it."""
PRIOR_STEPS = 20
"""The past begins with this many steps of even demand, so that a first impression moves little."""
LONGEST_PAST = 200
MOST_NODES_KEPT = 100

Demand = dict[int, float]


def forecast(view: View) -> Mapping[int, float]:
    present, price = view.demand(), view.price
    if not price:
        return present
    return _mixed(present, _past(view, present), price / (price + EVEN_PRICE))


def costs_with_price(view: View, nodes: list[int], demand: Mapping[int, float]) -> Demand:
    costs = view.true_costs(nodes, demand)
    if not view.price:
        return costs
    away, stay = view.true_costs(nodes, {view.host: 1.0}), STAY * (1 + view.price)
    return {node: cost + view.price * away[node] / stay for node, cost in costs.items()}


def _past(view: View, present: Demand) -> Demand:
    """The mean demand up to and with this step. A later look in a step replaces an earlier one."""
    memory, step = view.memory, math.floor(view.time)
    if not memory:
        spread = sorted(view.reports)[:: math.ceil(len(view.reports) / MOST_NODES_KEPT)]
        memory.update(mean=dict.fromkeys(spread, 1 / len(spread)), steps=PRIOR_STEPS)
    elif step > memory["step"]:
        memory["mean"] = _largest(_with_step(memory["mean"], memory["steps"], memory["latest"]))
        memory["steps"] = min(memory["steps"] + 1, LONGEST_PAST)
    memory.update(step=step, latest=_largest(present))
    past = _with_step(memory["mean"], memory["steps"], present)
    # A node that is down or cut off would make every cost infinite.
    return {node: share for node, share in past.items() if node in view.reports}


def _with_step(mean: Demand, steps: int, demand: Demand) -> Demand:
    return _mixed(mean, demand, 1 / (steps + 1))


def _mixed(one: Demand, other: Demand, weight_of_other: float) -> Demand:
    mixed: defaultdict[int, float] = defaultdict(float)
    for demand, weight in ((one, 1 - weight_of_other), (other, weight_of_other)):
        for node, share in demand.items():
            mixed[node] += weight * share
    return mixed


def _largest(demand: Demand) -> Demand:
    """At most ``MOST_NODES_KEPT`` nodes, which stand in for the rest."""
    if len(demand) <= MOST_NODES_KEPT:
        return demand
    kept = heapq.nlargest(MOST_NODES_KEPT, demand, key=demand.__getitem__)
    total = math.fsum(demand[node] for node in kept)
    return {node: demand[node] / total for node in kept}
