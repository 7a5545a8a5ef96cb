"""What a host does when the node that its policy chose has no free slot.

A policy knows nothing of slots, and while its choice is free it decides as it would alone.
Otherwise it is asked again, with the full nodes taken for ones that may not host. Under
``verified`` the host instead weighs true costs, and also those of an *exchange*: it takes a
tenant's place and gives the tenant its own, if that lowers what the two cost together.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from cdsma.policies import SECOND_LOOK_PINGS, junctions
from cdsma.ties import tied
from cdsma.view import Rules, View

Costs = Mapping[int, float]

WIDER = 2
"""A host whose best node is full checks this many subgraphs' worth of junctions."""


@dataclass(frozen=True)
class Tenant:
    """What a full node tells of a service that it hosts, from that service's last round."""

    service: int
    rate: float
    """Its requests, in a unit that all services share."""
    demand: Mapping[int, float]
    """By node, in shares of its own requests."""
    cost: float
    """Where it is now."""


class Slots(Protocol):
    """What a host knows, or can ask, about the other services."""

    @property
    def full(self) -> Collection[int]:
        """The nodes that reported no free slot."""

    @property
    def crowded(self) -> bool:
        """The host has more services than slots, and this one must leave."""

    @property
    def rate(self) -> float:
        """This service's, in the unit of ``Tenant.rate``."""

    def tenants(self, nodes: Sequence[int]) -> Mapping[int, Sequence[Tenant]]:
        """Each node tells of those of its tenants that could be moved."""

    def distances_here(self, nodes: Sequence[int]) -> Mapping[int, float]:
        """The host measures its own distance from each of the nodes."""


@dataclass(frozen=True)
class Fit:
    """A policy's answer, once slots have been allowed for."""

    costs: Costs
    target: int | None
    exchange: int | None = None
    """The service at the target that is to take this one's place."""
    wanted: Sequence[int] = ()
    """The full nodes that would be better. A change at one is a reason to look again."""


def exchanges(rules: Rules) -> bool:
    return rules.policy == "verified"


def fit(view: View, costs: Costs, slots: Slots, ask: Callable[[View], Costs]) -> Fit:
    """Where the service goes, given the policy's ``costs``. ``ask`` runs the policy again."""
    full = frozenset(slots.full) - {view.host}
    better = _better(view, costs)
    if not slots.crowded and not (better and better[0] in full):
        return Fit(costs, view.target(costs))

    if exchanges(view.rules):
        costs = _true_costs(view, costs, full)
        better = _better(view, costs)
    else:
        costs = {node: cost for node, cost in ask(view.without(full)).items() if node not in full}
    wanted = [node for node in better if node in full]
    free = {node: cost for node, cost in costs.items() if node not in full}
    if slots.crowded:
        return _way_out(view, free, full)

    offers = _offers(view, costs, wanted, slots) if exchanges(view.rules) and wanted else {}
    prices = free | {node: price for node, (price, _) in offers.items()}
    target = view.target(
        {
            node: cost
            for node, cost in prices.items()
            if node == view.host or node not in view.visited
        }
    )
    if exchanges(view.rules):
        shown = [view.host, *wanted, *view.cheapest_first(free)[: view.rules.size]]
        costs = {node: costs[node] for node in shown}
    return Fit(costs, target, offers[target][1] if target in offers else None, wanted)


def _better(view: View, costs: Costs) -> list[int]:
    """The nodes that beat the host by the margin, the cheapest first."""
    here = costs[view.host]
    needed = here - view.rules.margin * abs(here)
    cheaper = (node for node in view.cheapest_first(costs) if costs[node] < needed)
    return [node for node in cheaper if not tied(costs[node], needed)]


def _true_costs(view: View, first: Iterable[int], full: Collection[int]) -> dict[int, float]:
    """Of the policy's candidates and of junctions. Free and full nodes do not crowd each other."""
    size, others = view.rules.size, junctions(view, first := list(first))
    most = max(size, min(WIDER * size, SECOND_LOOK_PINGS // len(view.reports)))
    nodes = [*first, *others[:most], *[node for node in others if node not in full][:size]]
    costs = view.true_costs(node for node in nodes if node not in full)
    if taken := [node for node in nodes if node in full]:
        costs = view.true_costs(taken) | costs
    return costs


def _offers(
    view: View, costs: Costs, wanted: Sequence[int], slots: Slots
) -> dict[int, tuple[float, int]]:
    """By node, the best exchange: this service's cost there plus the tenant's loss, and who."""
    tenants = slots.tenants(wanted)
    sources = sorted({node for some in tenants.values() for each in some for node in each.demand})
    if not sources or not slots.rate:
        return {}
    distance = slots.distances_here(sources)

    def loss(tenant: Tenant) -> float:
        here = math.fsum(share * distance[node] for node, share in tenant.demand.items() if share)
        return (here - tenant.cost) * tenant.rate / slots.rate

    offers = {}
    for node, some in tenants.items():
        prices = [(costs[node] + loss(tenant), tenant.service) for tenant in some]
        if known := [price for price in prices if math.isfinite(price[0])]:
            offers[node] = min(known)
    return offers


def _way_out(view: View, free: Costs, full: Collection[int]) -> Fit:
    """The cheapest free node, whatever it costs. If the policy names none, one of the nearest."""
    if not set(view.cheapest_first(free)) - {view.host}:
        free = view.true_costs(view.without(full).within(len(view.reports))[: view.rules.size])
    target = next((node for node in view.cheapest_first(free) if node != view.host), None)
    return Fit(free, target, wanted=sorted(full) if target is None else ())
