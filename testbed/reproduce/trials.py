"""Many searches on one map, arranged so that what they share is computed once."""

import math
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import networkx as nx

from cdsma.model import Model, Step, beta, shares
from cdsma.network import RoutedGraph
from cdsma.policies import load_policy
from cdsma.routing import Links
from cdsma.ties import Ranks, draw_ranks
from cdsma.view import Rules
from testbed.study.statistics import Estimate, estimate
from traffic_gen.demand import zipf

STARTS_PER_DEMAND = 5
GOOD_ENOUGH = 1.025
"""The mean β at which Table 2 takes a subgraph to be large enough."""
LARGEST_SIZE = 100
"""Where the search for that size gives up."""


@dataclass(frozen=True)
class Case:
    """One demand, by node number, and the starts that are tried with it."""

    demand: Sequence[float]
    starts: Sequence[int]
    ranks: Ranks = None


@dataclass(frozen=True)
class Trial:
    """One search."""

    beta: float
    steps: Sequence[Step]

    @property
    def moves(self) -> int:
        return len(self.steps) - 1

    @property
    def members(self) -> float:
        """The mean size of its subgraphs."""
        return fmean(len(step.choice.subgraph) for step in self.steps)

    @property
    def reports(self) -> int:
        return sum(step.messages["report"] for step in self.steps)

    @property
    def dedicated(self) -> int:
        """The reports that Table 5 counts: the members', in the rounds that end in a move."""
        return sum(len(step.choice.subgraph) - 1 for step in self.steps[:-1])

    @property
    def messages(self) -> int:
        return sum(step.messages.total() for step in self.steps)


@dataclass(frozen=True)
class Outcome:
    """Runs, grouped by the demand that they share."""

    groups: Sequence[Sequence[Trial]]

    @property
    def runs(self) -> list[Trial]:
        return [run for group in self.groups for run in group]

    def estimate(self, value: Callable[[Trial], float]) -> Estimate:
        return _over_groups([[value(run) for run in group] for group in self.groups])

    def against(self, other: "Outcome", value: Callable[[Trial, Trial], float]) -> Estimate:
        """The mean of a value of each search here and the same search in ``other``."""
        return _over_groups(
            [
                [value(*searches) for searches in zip(*groups, strict=True)]
                for groups in zip(self.groups, other.groups, strict=True)
            ]
        )

    @property
    def beta(self) -> Estimate:
        return cut_at_one(self.estimate(lambda run: run.beta))

    @property
    def moves(self) -> Estimate:
        return self.estimate(lambda run: run.moves)


def cut_at_one(found: Estimate) -> Estimate:
    """Student's t, as in the paper, but no mean of β can be below 1."""
    if found.interval is None:
        return found
    return replace(found, bounds=(max(found.interval[0], 1.0), found.interval[1]))


def _over_groups(values: Sequence[Sequence[float]]) -> Estimate:
    """Runs with one demand are not independent, so each group counts as one observation.

    With a single group, the observations are its starts.
    """
    return estimate(values[0] if len(values) == 1 else [fmean(group) for group in values])


class Trials:
    """The same cases under any rules, on a map that is routed by hops."""

    def __init__(self, network: RoutedGraph, cases: Iterable[Case]) -> None:
        self.network = network
        self.cases = [
            (Model(network.with_ranks(c.ranks) if c.ranks else network, c.demand), c.starts)
            for c in cases
        ]

    def run(self, rules: Rules) -> Outcome:
        return Outcome([run_from(model, starts, rules) for model, starts in self.cases])

    def least_size(self) -> tuple[int, Outcome] | None:
        """Table 2: the smallest subgraph with a mean β within 2.5% of the optimum."""
        allowance = (GOOD_ENOUGH - 1) * sum(len(starts) for _, starts in self.cases)
        for size in range(2, min(len(self.network), LARGEST_SIZE) + 1):
            groups, excess = [], 0.0
            for model, starts in self.cases:
                groups.append(run_from(model, starts, Rules(size)))
                excess += sum(run.beta - 1 for run in groups[-1])
                if excess > allowance:  # No β is below 1, so the other runs cannot make up for it.
                    break
            else:
                return size, Outcome(groups)
        return None


def run_from(model: Model, starts: Iterable[int], rules: Rules) -> list[Trial]:
    """A search from each start.

    Under a built-in policy each move lowers the true cost, so no search turns back and a host's
    decision does not depend on how the service got there. Searches that meet share the rest.
    """
    policy = load_policy(rules.policy, rules.source)
    least = model.cost(model.optimum)
    decided: dict[int, Step] = {}
    runs = []
    for start in starts:
        steps: dict[int, Step] = {}
        host: int | None = start
        while host is not None and host not in steps:
            if host not in decided:
                decided[host] = model.step(host, (host,), rules, policy)
            last = steps[host] = decided[host]
            host = last.choice.target
        runs.append(Trial(beta(model.cost(last.host), least), list(steps.values())))
    return runs


def network_of(graph: nx.Graph, routing: str = "theory") -> RoutedGraph:
    return RoutedGraph(Links(graph), routing)


def zipf_cases(graph: nx.Graph, exponent: float, runs: int, seed: int) -> list[Case]:
    """About ``runs`` searches: under uniform demand from different starts, else in groups."""
    rng = random.Random(f"cases {exponent} {seed}")
    if exponent == 0:
        starts = rng.sample(range(len(graph)), min(runs, len(graph)))
        return [Case(shares([1] * len(graph)), starts)]
    return drawn_cases(graph, lambda: zipf(graph, exponent, rng), runs, rng)


def drawn_cases(
    graph: nx.Graph, draw: Callable[[], Mapping[str, float]], runs: int, rng: random.Random
) -> list[Case]:
    starts = min(STARTS_PER_DEMAND, len(graph))
    demands = [draw() for _ in range(math.ceil(runs / STARTS_PER_DEMAND))]
    return [
        Case(shares(demand[node] for node in graph), rng.sample(range(len(graph)), starts))
        for demand in demands
    ]


def with_drawn_ties(cases: Sequence[Case], runs: int, seed: int) -> list[Case]:
    """Each observation gets an order of its own.

    Where one demand makes the starts the observations, they are gone through as often as ``runs``
    allows, since the order now varies what a start comes to.
    """
    if len(cases) == 1:
        [only] = cases
        starts = list(only.starts) * max(1, runs // len(only.starts))
        cases = [Case(only.demand, [start]) for start in starts]
    rng = random.Random(f"orders {seed}")
    return [replace(one, ranks=draw_ranks(len(one.demand), rng.getrandbits(63))) for one in cases]


def demand_name(exponent: int) -> str:
    return f"zipf:{exponent}" if exponent else "uniform"
