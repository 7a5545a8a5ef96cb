"""The graph model: the reports that a network would send, and searches made from them."""

import copy
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdsma.decision import Choice, choose
from cdsma.flows import Spread, spread_flows
from cdsma.network import RoutedGraph
from cdsma.policies import Policy, load_policy
from cdsma.reports import Report
from cdsma.routing import Floats
from cdsma.slots import Slots
from cdsma.ties import TOLERANCE, break_ties, tied
from cdsma.view import Rules, View

MESSAGE_KINDS = ("advertisement", "report", "ping_order", "ping", "distances", "cost_order", "cost")
SLOT_MESSAGE_KINDS = ("tenant_order", "tenants")
_REPORTS_KEPT = 128
"""By a survey. The first to be read are the subgraph's, which a sweep reads again and again."""


class Survey(Mapping[int, Report]):
    """The reports that one host would get. Each is made only when it is read."""

    def __init__(self, model: "Model", host: int, radius: int | None, source: str) -> None:
        network = model.network
        self._host, self._source = host, source
        self.own = model.own
        self._hosts = model.hosts
        self._barred: Collection[int] = ()
        self.routes = network.routes(host)
        if model.spread is not None and network.routing == "ecmp":
            self.routes = spread_flows(self.routes, host, model.demand, model.spread)
        self._loads = self.routes.loads(model.demand)
        hops = network.links.hops(host) if network.links.weighted else self.routes.length
        self._sent = self._loads[self.routes.tail] * self.routes.share
        self.senders = len(hops) if radius is None else int((hops <= radius).sum())
        """A node knows its distance from the flood, and not the length of its route."""
        if source == "path":
            hops = self.routes.along(np.ones(len(network.links.tail)))
        elif source == "links":
            radius = 1
            self._keep_the_hosts_links()
        self.load: Sequence[float] = _plain(self._loads)
        self.hops: Sequence[int] = _plain(hops.astype(np.intp))
        self._radius = math.inf if radius is None else radius
        self.in_range = hops <= self._radius
        self._made: dict[int, Report] = {}
        self._ranked: list[int] = []
        busiest = (-self._loads).argsort()
        self._busiest = busiest if radius is None else busiest[self.in_range[busiest]]
        self._unranked = break_ties(
            _plain(self._busiest), self.load.__getitem__, self.hops.__getitem__, network.ranks
        )

    def _keep_the_hosts_links(self) -> None:
        """All that the host can tell is which neighbour handed a request over."""
        host, tail = self._host, self.routes.tail
        self._sent = np.where(self.routes.head == host, self._sent, 0.0)
        total, own = self._loads[host], self.own[host]
        self._loads = np.bincount(tail, self._sent, len(self.own)).astype(float)
        self.own = self._loads.tolist()
        self._loads[host], self.own[host] = total, own

    def __len__(self) -> int:
        return len(self._busiest)

    def __iter__(self) -> Iterator[int]:
        return iter(np.flatnonzero(self.in_range).tolist())

    def __getitem__(self, node: int) -> Report:
        return self._made.get(node) or self._make(node)

    def _make(self, node: int) -> Report:
        if node not in range(len(self.hops)) or self.hops[node] > self._radius:
            raise KeyError(node)
        node = int(node)
        load = self.load[node]
        direct = self._source == "links" and node != self._host
        split = {self._host: load} if direct else self.routes.split(node, load)
        forwarded = {hop: sent for hop, sent in split.items() if sent}
        path = [node] if self._source == "path" else []
        while path and path[-1] != self._host:
            path += self.routes.split(path[-1], 1.0)
        may_host = (self._hosts is None or node in self._hosts) and node not in self._barred
        report = Report(node, self.own[node], forwarded, load, self.hops[node], may_host, path)
        if len(self._made) < _REPORTS_KEPT:
            self._made[node] = report
        return report

    def barring(self, nodes: Collection[int]) -> "Survey":
        other = copy.copy(self)
        other._barred, other._made = nodes, {}
        return other

    def by_load(self) -> Iterator[int]:
        yield from self._ranked
        for node in self._unranked:
            self._ranked.append(node)
            yield node

    def links(self) -> list[tuple[int, int, float]]:
        """What each reporting node sends to each next hop."""
        tail, head, sent = self.routes.tail, self.routes.head, self._sent
        kept = (sent > 0) & self.in_range[tail]
        return list(zip(*(column[kept].tolist() for column in (tail, head, sent)), strict=True))


def _plain(array: NDArray[Any]) -> Sequence[Any]:
    """The array as a sequence of Python's own numbers, without making them all."""
    return array.data


class ModelProbe:
    """Answers from the graph, and counts the messages that the answers would take."""

    def __init__(self, network: RoutedGraph, host: int) -> None:
        self._network = network
        self._host = host
        # Weights are read from a node's own route metrics, without a ping.
        self._pings = network.distance != "weight"
        self.messages: Counter[str] = Counter()

    def distances(self, nodes: Sequence[int]) -> dict[int, dict[int, float]]:
        self._count_pings_between(nodes)
        members = list(nodes)
        return {
            k: dict(zip(members, self._network.distances([k])[0, members].tolist(), strict=True))
            for k in members
        }

    def median_costs(self, nodes: Sequence[int], demand: Mapping[int, float]) -> dict[int, float]:
        """The sums that the host makes from ``distances``, without building their table."""
        self._count_pings_between(nodes)
        return self._costs(nodes, demand)

    def costs(self, nodes: Sequence[int], demand: Mapping[int, float]) -> dict[int, float]:
        asked = len(nodes) - (self._host in nodes)
        pings = len(nodes) * len(demand) - sum(node in demand for node in nodes)
        self.messages.update(cost_order=asked, cost=asked, ping=pings * self._pings)
        return self._costs(nodes, demand)

    def _count_pings_between(self, nodes: Sequence[int]) -> None:
        asked = len(nodes) - (self._host in nodes)
        self.messages["ping_order"] += asked
        self.messages["distances"] += asked
        self.messages["ping"] += len(nodes) * (len(nodes) - 1) * self._pings

    def _costs(self, nodes: Sequence[int], demand: Mapping[int, float]) -> dict[int, float]:
        by_node = np.zeros(len(self._network))
        by_node.put(list(demand), list(demand.values()))
        costs = self._network.contending_costs(nodes, by_node)
        return dict(zip(nodes, costs.tolist(), strict=True))


class _ModelView(View):
    reports: Survey
    _probe: ModelProbe

    def _by_load(self) -> Iterable[int]:
        return self.reports.by_load()

    def _reports_barring(self, nodes: Collection[int]) -> Survey:
        return self.reports.barring(nodes)

    def _reports_within(self, hops: int) -> Iterable[Report]:
        near = (np.asarray(self.reports.hops) <= hops) & self.reports.in_range
        return (self.reports[node] for node in np.flatnonzero(near).tolist())

    def _reported_demand(self) -> Mapping[int, float]:
        own = self.reports.own
        if len(self.reports) < len(own):
            return super()._reported_demand()
        return {node: share for node, share in enumerate(own) if share}

    def _median_costs(
        self, members: Sequence[int], demand: Mapping[int, float]
    ) -> dict[int, float]:
        return self._probe.median_costs(members, demand)


@dataclass(frozen=True)
class Step:
    """One round of a search."""

    host: int
    survey: Survey
    choice: Choice
    messages: Counter[str]


class Model:
    """A network with a demand, given by node number as shares that sum to 1."""

    def __init__(
        self,
        network: RoutedGraph,
        demand: Sequence[float],
        hosts: Collection[int] | None = None,
        spread: Spread | None = None,
    ) -> None:
        self.spread = spread
        self.network = network
        self.own = list(demand)
        self.hosts = None if hosts is None else frozenset(hosts)
        self.demand: Floats = np.array(self.own)
        self._surveys: dict[tuple[int, int | None, str], Survey] = {}
        self._cost_at: dict[int, float] = {}

    def survey(self, host: int, radius: int | None = None, source: str = "counts") -> Survey:
        """``source`` is a ``Rules.source_of_loads``."""
        if (key := (host, radius, source)) not in self._surveys:
            if not self.network.small:
                self._surveys.clear()
            self._surveys[key] = Survey(self, *key)
        return self._surveys[key]

    def step(
        self,
        host: int,
        visited: Collection[int],
        rules: Rules,
        policy: Policy,
        slots: Slots | None = None,
    ) -> Step:
        """The network's ranks break the decision's ties too, whatever the rules have."""
        if rules.ranks is not self.network.ranks:
            rules = replace(rules, ranks=self.network.ranks)
        survey = self.survey(host, rules.radius, rules.source_of_loads)
        probe = ModelProbe(self.network, host)
        if rules.source_of_loads != "links":
            # Each node passes the advertisement to every neighbour but the one that it came from.
            probe.messages["advertisement"] = len(self.network.links.tail) - len(self.network) + 1
            probe.messages["report"] = survey.senders - 1
        choice = choose(_ModelView(host, survey, visited, rules, probe), policy, slots)
        return Step(host, survey, choice, probe.messages)

    def search(self, start: int, rules: Rules, policy: Policy | None = None) -> Iterator[Step]:
        """Algorithm 1, a round at a time. ``policy`` stands in for the one that the rules name."""
        policy = policy or load_policy(rules.policy, rules.source)
        visited: set[int] = set()
        host: int | None = start
        while host is not None:
            visited.add(host)
            step = self.step(host, frozenset(visited), rules, policy)
            yield step
            host = step.choice.target
            if step.choice.memory is not None:
                rules = replace(rules, moment=replace(rules.moment, memory=step.choice.memory))

    def cost(self, node: int) -> float:
        """Equation 1: the mean distance that a request travels to the node."""
        if node not in self._cost_at:
            self._cost_at[node] = self.network.costs([node], self.demand).item()
        return self._cost_at[node]

    def cost_of(self, node: int, demand: Mapping[int, float]) -> float:
        """The same for another demand."""
        return ModelProbe(self.network, node).costs([node], demand)[node]

    def reported_demand(self, host: int, rules: Rules) -> Mapping[int, float]:
        """The demand as a host learns it: at the first reporting node that it meets."""
        survey = self.survey(host, rules.radius, rules.source_of_loads)
        probe = ModelProbe(self.network, host)
        return _ModelView(host, survey, (), rules, probe)._reported_demand()

    @cached_property
    def candidates(self) -> list[int]:
        return list(range(len(self.network))) if self.hosts is None else sorted(self.hosts)

    @property
    def optimum_is_affordable(self) -> bool:
        return self.network.can_afford(len(self.candidates))

    @cached_property
    def costs(self) -> dict[int, float]:
        """The cost of every node that may host."""
        return dict(zip(self.candidates, self._costs.tolist(), strict=True))

    @cached_property
    def optimum(self) -> int:
        """The exact 1-median. Of equals, the first in node order."""
        return self.candidates[int(np.argmax(self._costs <= self._costs.min() * (1 + TOLERANCE)))]

    @cached_property
    def _costs(self) -> Floats:
        return self.network.costs(self.candidates, self.demand)


def beta(cost: float, optimal_cost: float) -> float:
    """Cost over the optimum: exactly 1 at a tie, and ``inf`` if only the optimum costs nothing."""
    if tied(cost, optimal_cost):
        return 1.0
    return cost / optimal_cost if optimal_cost else math.inf


def shares(demand: Iterable[float]) -> list[float]:
    """Values that are not negative, and not all 0, scaled to sum to 1."""
    values = [float(value) for value in demand]
    largest = max(values)
    if largest <= 1 and abs(math.fsum(values) - 1) < 1e-14:
        return values  # So that a saved demand reads back to the same digits.
    scaled = [value / largest for value in values]
    total = math.fsum(scaled)
    return [value / total for value in scaled]
