"""Several services on the graph model: their searches side by side, and the best assignment."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from cdsma.errors import RunError
from cdsma.model import Model, Step
from cdsma.moment import Moment
from cdsma.policies import Policy, load_policy
from cdsma.slots import Tenant, exchanges
from cdsma.ties import tied
from cdsma.view import Rules

MOST_SEARCHES = 200
"""By one service before all have settled. Only a policy that is not consistent needs more."""

_Node = TypeVar("_Node")


@dataclass(frozen=True)
class Turn:
    """One round of one service's search."""

    service: int
    step: Step
    round: int
    """From 1 within its search."""


@dataclass
class _Searcher:
    visited: list[int]
    """Empty when no search is under way."""
    wanted: Sequence[int] = ()
    searches: int = 1
    demand: Mapping[int, float] | None = None
    """As its last round at its present host measured it."""


@dataclass
class Placement:
    """Services on one network. Each has a model with its own demand, a rate, and a host."""

    models: Sequence[Model]
    rates: Sequence[float]
    hosts: list[int]
    moments: dict[int, Moment] = field(default_factory=dict, init=False)
    """By service, in place of the rules' own. A policy's memory is kept here."""
    _searchers: list[_Searcher] = field(default_factory=list, init=False)

    def settle(
        self, rules: Rules, policy: Policy | None = None, only: Collection[int] | None = None
    ) -> Iterator[Turn]:
        """All search until none has a reason to. ``hosts`` follows, after each turn is yielded.

        Services that are searching measure at the same time, and then decide in order. One that
        has settled looks again when it is displaced, or when a node that it wanted changes.
        With ``only``, the others begin as settled.
        """
        policy = policy or load_policy(rules.policy, rules.source)
        searchers = self._searchers = [
            _Searcher([host] if only is None or k in only else [])
            for k, host in enumerate(self.hosts)
        ]
        while searching := [k for k, each in enumerate(searchers) if each.visited]:
            if rules.slots is not None and exchanges(rules):
                for service in searching:
                    self._measure(service, rules)
            before = list(self.hosts)
            for service in searching:
                if self.hosts[service] != before[service]:
                    continue  # It was displaced, and has yet to measure where it is now.
                visited = searchers[service].visited
                slots = None if rules.slots is None else _ModelSlots(self, service, rules.slots)
                moment = self.moments.get(service)
                own = rules if moment is None else replace(rules, moment=moment)
                step = self.models[service].step(
                    self.hosts[service], frozenset(visited), own, policy, slots=slots
                )
                if step.choice.memory is not None:
                    self.moments[service] = replace(own.moment, memory=step.choice.memory)
                if slots is not None:
                    step.messages.update(slots.messages)
                yield Turn(service, step, len(visited))
                self._carry_out(service, step)

    def offered(self, node: int) -> list[Tenant]:
        """The services at a node that have measured their demand there."""
        return [
            Tenant(k, self.rates[k], demand, self.models[k].cost_of(node, demand))
            for k, each in enumerate(self._searchers)
            if self.hosts[k] == node and (demand := each.demand) is not None
        ]

    def _measure(self, service: int, rules: Rules) -> None:
        searcher, host = self._searchers[service], self.hosts[service]
        if searcher.demand is None:
            searcher.demand = self.models[service].reported_demand(host, rules)
            self._changed(host)

    def _carry_out(self, service: int, step: Step) -> None:
        searcher, choice = self._searchers[service], step.choice
        if choice.target is None:
            searcher.visited, searcher.wanted = [], choice.wanted
            return
        self.hosts[service], searcher.demand = choice.target, None
        searcher.visited.append(choice.target)
        if choice.exchange is None:
            self._changed(step.host)
        else:
            self.hosts[choice.exchange] = step.host
            self._searchers[choice.exchange].demand = None
            self._look_again(choice.exchange)

    def _changed(self, node: int) -> None:
        for service, searcher in enumerate(self._searchers):
            if node in searcher.wanted:
                self._look_again(service)

    def _look_again(self, service: int) -> None:
        searcher = self._searchers[service]
        searcher.visited, searcher.wanted = [self.hosts[service]], ()
        searcher.searches += 1
        if searcher.searches > MOST_SEARCHES:
            raise RunError(
                f"The services have not settled after {MOST_SEARCHES} searches. The policy keeps "
                "leaving nodes that it then wants back: make it rank nodes the same from any host."
            )


class _ModelSlots:
    """Answers from the placement, and counts the messages that the answers would take."""

    def __init__(self, placement: Placement, service: int, slots: int) -> None:
        self._placement = placement
        self._host = placement.hosts[service]
        self._network = placement.models[service].network
        hosted = Counter(placement.hosts)
        self.full = {node for node, count in hosted.items() if count >= slots}
        self.crowded = hosted[self._host] > slots
        self.rate = placement.rates[service]
        self.messages: Counter[str] = Counter()

    def tenants(self, nodes: Sequence[int]) -> dict[int, list[Tenant]]:
        found = {node: self._placement.offered(node) for node in nodes}
        self.messages.update(tenant_order=len(nodes), tenants=len(nodes))
        for node, tenants in found.items():
            self._ping({source for each in tenants for source in each.demand} - {node})
        return found

    def distances_here(self, nodes: Sequence[int]) -> dict[int, float]:
        self._ping(set(nodes) - {self._host})
        row = self._network.distances([self._host])[0]
        return dict(zip(nodes, row[list(nodes)].tolist(), strict=True))

    def _ping(self, targets: set[int]) -> None:
        self.messages["ping"] += len(targets) * (self._network.distance != "weight")


def mean_cost(shares: Sequence[float], costs: Sequence[float]) -> float:
    """Over all requests, given each service's share of them and its own mean."""
    return math.fsum(share * cost for share, cost in zip(shares, costs, strict=True))


def best_assignment(
    costs: Sequence[Mapping[_Node, float]], rates: Sequence[float], slots: int | None
) -> list[_Node] | None:
    """A node for each service, with the least sum of rate times cost that the slots allow.

    ``costs`` has, for each service, the nodes that it may go to. ``None`` if not all can be placed.
    """
    if not all(costs):
        return None
    favourites = [_first_of_the_least(own.__getitem__, list(own)) for own in costs]
    if slots is None or max(Counter(favourites).values()) <= slots:
        return favourites
    from scipy.optimize import linear_sum_assignment  # slow to load, and seldom needed

    # The others cannot fill all of a service's cheapest nodes, so it needs no more of them.
    enough = math.ceil(len(costs) / slots)
    nodes = dict.fromkeys(n for own in costs for n in sorted(own, key=own.__getitem__)[:enough])
    seats = [node for node in nodes for _ in range(slots)]
    if len(seats) < len(costs):
        return None
    table = [
        [rate * own[seat] if seat in own else math.inf for seat in seats]
        for own, rate in zip(costs, rates, strict=True)
    ]
    try:
        _, taken = linear_sum_assignment(np.array(table))
    except ValueError:  # Its way of saying that no assignment is finite.
        return None
    return [seats[column] for column in taken]


def _first_of_the_least(cost: Callable[[_Node], float], nodes: Sequence[_Node]) -> _Node:
    least = min(map(cost, nodes))
    return next(node for node in nodes if tied(cost(node), least))
