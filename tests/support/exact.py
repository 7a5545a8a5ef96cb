"""The paper's definitions by brute force: every path listed, in exact fractions.

It shares no code with the product, and its ties are exact.
"""

import random
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import inf, prod

import networkx as nx
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from cdsma.reports import Report

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)


@dataclass(frozen=True, eq=False)
class Case:
    """Nodes are 0 to n - 1. Links have a ``weight`` and a ``delay_ms``, both in tenths."""

    graph: nx.Graph
    demand: dict[int, int]
    host: int
    routing: str
    weight: str | None = None

    def __repr__(self):
        links = list(self.graph.edges(data=True))
        return f"Case({links}, {self.demand}, {self.host}, {self.routing!r}, {self.weight!r})"

    @property
    def options(self):
        return {"routing": self.routing, "weight": self.weight}

    def length(self, path, attribute):
        if attribute is None:
            return len(path) - 1
        return sum(Fraction(str(self.graph.edges[link][attribute])) for link in pairwise(path))

    def paths(self, source, target):
        """Each path in use, with the share of the source's traffic that takes it."""
        return _paths(self, source, target)

    def flows(self, host):
        for source, amount in self.demand.items():
            for path, share in self.paths(source, host):
                yield path, amount * share

    def loads(self, host):
        return {n: sum(flow for path, flow in self.flows(host) if n in path) for n in self.graph}

    def effective_demand(self, host, members):
        effective = dict.fromkeys(members, Fraction(0))
        for path, flow in self.flows(host):
            effective[next(node for node in path if node in members)] += flow
        return effective

    def distance(self, source, target, kind=None):
        def one_way(a, b, attribute):
            return sum(share * self.length(path, attribute) for path, share in self.paths(a, b))

        if kind == "rtt":
            return one_way(source, target, "delay_ms") + one_way(target, source, "delay_ms")
        return one_way(source, target, None if kind == "hops" else self.weight)

    def cost(self, node, demand=None, kind=None):
        demand = self.demand if demand is None else demand
        return sum(amount * self.distance(v, node, kind) for v, amount in demand.items())

    def reports(self, host, hosts=None):
        """What perfect meters would count."""
        forwarded = {node: {} for node in self.graph}
        for path, flow in self.flows(host):
            for a, b in pairwise(path):
                forwarded[a][b] = forwarded[a].get(b, 0) + flow
        loads, hops = self.loads(host), nx.shortest_path_length(self.graph, host)
        return [
            Report(
                node,
                float(self.demand[node]),
                {hop: float(flow) for hop, flow in forwarded[node].items()},
                float(loads[node]),
                hops[node],
                hosts is None or node in hosts,
            )
            for node in self.graph
        ]

    def search(self, size, hosts=None, lom_radius=None, kind=None):
        """Algorithm 1, as the hosts and their subgraphs."""
        rounds, host = {}, self.host
        while host not in rounds:
            load, hops = self.loads(host), nx.shortest_path_length(self.graph, host)
            others = [n for n in self.graph if n != host and (hosts is None or n in hosts)]
            if lom_radius is None:
                chosen = sorted((-load[n], hops[n], n) for n in others)[: size - 1]
            else:
                chosen = sorted((hops[n], n) for n in others if hops[n] <= lom_radius)
            members = rounds[host] = [host, *(key[-1] for key in chosen)]
            effective = self.effective_demand(host, members)
            *_, host = min((self.cost(k, effective, kind), hops[k], k) for k in members)
        return rounds


@cache
def _shortest_paths(case, source, target):
    every = (
        [[source]] if source == target else list(nx.all_simple_paths(case.graph, source, target))
    )
    least = min(case.length(path, case.weight) for path in every)
    return [path for path in every if case.length(path, case.weight) == least]


@cache
def _paths(case, source, target):
    shortest = _shortest_paths(case, source, target)
    if case.routing == "theory":
        return [(path, Fraction(1, len(shortest))) for path in shortest]
    if case.routing == "sp":
        return [(min(shortest), Fraction(1))]

    def ways(node):
        return len({path[1] for path in _shortest_paths(case, node, target)})

    return [(path, Fraction(1, prod(ways(node) for node in path[:-1]))) for path in shortest]


class ExactProbe:
    """Distances by brute force. ``silent`` nodes do not answer."""

    def __init__(self, case, silent=()):
        self._case = case
        self._silent = silent

    def distances(self, nodes):
        return {
            k: {v: inf if k in self._silent else float(self._case.distance(v, k)) for v in nodes}
            for k in nodes
        }

    def costs(self, nodes, demand):
        return {k: inf if k in self._silent else float(self._case.cost(k, demand)) for k in nodes}


@st.composite
def cases(draw, routings=("sp", "ecmp", "theory"), weights=(None, "weight")):
    """Small connected graphs. Few distinct weights and demands make ties common."""
    rng = random.Random(draw(st.integers(0, 2**32)))
    count = rng.randint(2, 9)
    order = rng.sample(range(count), count)
    graph = nx.empty_graph(count)
    graph.add_edges_from((order[i], rng.choice(order[:i])) for i in range(1, count))
    graph.add_edges_from(rng.sample(order, 2) for _ in range(rng.randint(0, count + 2)))
    for link in graph.edges.values():
        link.update(weight=rng.randint(1, 3) / 10, delay_ms=rng.randint(1, 9) / 10)
    demand = {node: rng.choice([0, 1, 1, 1, 2, 3, 7]) for node in graph}
    demand[rng.randrange(count)] = 1
    routing, weight = draw(st.sampled_from(routings)), draw(st.sampled_from(weights))
    return Case(graph, demand, rng.randrange(count), routing, weight)


def subsets(case):
    """Sets of nodes that hold the host."""
    return st.sets(st.sampled_from(list(case.graph))).map(lambda nodes: nodes | {case.host})
