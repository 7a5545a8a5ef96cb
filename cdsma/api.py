"""The paper's measures and its search, on any connected NetworkX graph.

An argument means the same throughout, and ``search`` describes them all.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, cast

import networkx as nx
import numpy as np

from cdsma import placement
from cdsma.errors import InputError
from cdsma.model import MESSAGE_KINDS, Step, beta
from cdsma.network import has_detours
from cdsma.paths import NEED_ONE_PATH
from cdsma.policies import BUILT_IN, Policy, load_policy
from cdsma.problem import Demand, Problem, problems_of
from cdsma.reports import map_demand
from cdsma.routing import Floats, Routes
from cdsma.view import Rules, subgraph_size


@dataclass(frozen=True)
class Round:
    """What one host saw."""

    host: Any
    load: dict[Any, float]
    """Of each node that reported."""
    subgraph: list[Any]
    effective_demand: dict[Any, float]
    costs: dict[Any, float]
    """The members' costs as the policy gave them."""


@dataclass(frozen=True, repr=False)
class Search:
    """The outcome of ``search``."""

    path: list[Any]
    """The hosts, the start first."""
    cost: float
    optimum: Any | None
    """``None``, like ``optimal_cost`` and ``beta``, where the exact optimum would take too long."""
    optimal_cost: float | None
    beta: float | None
    """Cost over the optimal cost (equation 9). ``inf`` if only the optimum costs nothing."""
    messages: dict[str, int]
    """The control messages that the search would take, by kind."""
    rounds: list[Round]

    @property
    def final(self) -> Any:
        return self.path[-1]

    @property
    def migrations(self) -> int:
        return len(self.path) - 1

    def __repr__(self) -> str:
        return f"Search(path={self.path}, optimum={self.optimum!r}, beta={self.beta})"


@dataclass(frozen=True)
class Searches:
    """The outcome of ``search_together``."""

    services: dict[Any, Search]
    """By name. Each one's optimum and β are as if it had the network to itself."""
    cost: float
    """Of all together."""
    optimum: dict[Any, Any] | None
    """The best assignment. ``None``, like the next two, where that would take too long."""
    optimal_cost: float | None
    beta: float | None


def betweenness(graph: nx.Graph, *, weight: str | None = None) -> dict[Any, float]:
    """BC (equation 2): the share of shortest paths through a node, summed over ordered pairs.

    A pair's own ends do not count. This is twice NetworkX's unnormalised betweenness.

    Returns ``{node: value}``.
    Other arguments are as for ``search``. A bad one raises ``InputError``.
    """
    problem = Problem(graph, None, "theory", weight)
    total = sum(_transit(problem, target) for target in range(len(problem.links)))
    return dict(zip(problem.links.nodes, np.asarray(total).tolist(), strict=True))


def conditional_betweenness(
    graph: nx.Graph, target: Hashable, *, weight: str | None = None
) -> dict[Any, float]:
    """CBC (equation 3): BC over the paths that end at ``target``, whose own value is 0.

    Returns ``{node: value}``.
    Other arguments are as for ``search``. A bad one raises ``InputError``.
    """
    problem = Problem(graph, None, "theory", weight)
    transit = _transit(problem, problem.number(target, "target"))
    return dict(zip(problem.links.nodes, transit.tolist(), strict=True))


def _transit(problem: Problem, target: int) -> Floats:
    load = Routes(problem.links, target, "theory").loads(np.ones(len(problem.links)))
    load[target] = 1.0
    return load - 1


def loads(
    graph: nx.Graph,
    host: Hashable,
    demand: Demand | None = None,
    *,
    routing: str = "theory",
    weight: str | None = None,
) -> dict[Any, float]:
    """wCBC (equation 4): the demand that each node sends towards ``host``, its own included.

    The host's load is all demand.

    Returns ``{node: load}``, in the demand's unit.
    Other arguments are as for ``search``. A bad one raises ``InputError``.
    """
    problem = Problem(graph, demand, routing, weight)
    return problem.named(enumerate(problem.model.survey(problem.number(host, "host")).load))


def effective_demand(
    graph: nx.Graph,
    host: Hashable,
    subgraph: Iterable[Hashable],
    demand: Demand | None = None,
    *,
    routing: str = "theory",
    weight: str | None = None,
) -> dict[Any, float]:
    """Equation 5: all demand, credited to the first member of ``subgraph`` on its way to ``host``.

    The host is always a member. The values sum to all demand.

    Returns ``{member: demand}``.
    Other arguments are as for ``search``. A bad one raises ``InputError``.
    """
    problem = Problem(graph, demand, routing, weight)
    number = problem.number(host, "host")
    members = dict.fromkeys([number, *(problem.number(node, "member") for node in subgraph)])
    return problem.named(map_demand(number, problem.model.survey(number), list(members)).items())


def costs(
    graph: nx.Graph,
    demand: Demand | None = None,
    *,
    hosts: Iterable[Hashable] | None = None,
    routing: str = "theory",
    weight: str | None = None,
    distance: str | None = None,
) -> dict[Any, float]:
    """Equation 1 at each node that may host: the sum of each demand times its distance.

    This takes a shortest-path search for each, but no table of all pairs on a large graph.

    Returns ``{node: cost}``.
    Other arguments are as for ``search``. A bad one raises ``InputError``.
    """
    problem = Problem(graph, demand, routing, weight, distance, hosts)
    return problem.named(problem.model.costs.items())


def one_median(
    graph: nx.Graph,
    demand: Demand | None = None,
    *,
    hosts: Iterable[Hashable] | None = None,
    routing: str = "theory",
    weight: str | None = None,
    distance: str | None = None,
) -> tuple[Any, float]:
    """The exact cheapest host and its cost, however long that takes. Of equals, the first.

    Returns ``(node, cost)``.
    Other arguments are as for ``search``. A bad one raises ``InputError``.
    """
    problem = Problem(graph, demand, routing, weight, distance, hosts)
    best = problem.model.optimum
    return problem.node(best), problem.model.costs[best] * problem.total


def search(
    graph: nx.Graph,
    start: Hashable,
    demand: Demand | None = None,
    *,
    routing: str = "theory",
    size: int | None = None,
    alpha: float | None = None,
    radius: int | None = None,
    policy: str | Policy = "cdsma",
    lom_radius: int = 1,
    hosts: Iterable[Hashable] | None = None,
    weight: str | None = None,
    distance: str | None = None,
    reports: str = "counts",
) -> Search:
    """Algorithm 1: move a service from ``start`` until its host finds no better place.

    Args:
        graph: Any connected NetworkX graph.
        start: The first host.
        demand: ``{node: number}``, in any unit. A node left out has none. By default each has 1.
        routing: ``theory`` splits evenly over shortest paths, ``ecmp`` over next hops, and ``sp``
            takes one path.
        size: Nodes in the subgraph. By default 6% of all, and at least 5.
        alpha: The size as a fraction of all nodes, in place of ``size``.
        radius: Only nodes within this many hops of the host report.
        policy: A built-in name, a Python file, ``module:function``, or a function of a ``View``.
        lom_radius: How many hops around the host ``lom`` considers.
        hosts: The nodes that may host. By default all may.
        weight: The link attribute that routes minimise. By default they count hops.
        distance: What costs measure: ``hops``, ``weight``, or ``rtt`` from the links'
            ``delay_ms``. By default, what the routes minimise.
        reports: ``counts`` for each next hop, or under ``sp`` the ``path`` of section 7.2.

    Returns:
        A ``Search``, with the ``path``, the ``cost`` in the demand's unit, and ``beta``.

    Raises:
        InputError: An argument cannot be used.
        RunError: The policy failed.
    """
    _check_rules(size, alpha, radius, lom_radius)
    problem = Problem(graph, demand, routing, weight, distance, hosts)
    rules, function = _rules(problem, size, alpha, radius, policy, lom_radius, reports)
    [found] = _searches([problem], [start], rules, function)
    return found


def search_together(
    graph: nx.Graph,
    starts: Mapping[Any, Hashable],
    demands: Mapping[Any, Demand | None],
    *,
    slots: int | None = None,
    routing: str = "theory",
    size: int | None = None,
    alpha: float | None = None,
    radius: int | None = None,
    policy: str | Policy = "cdsma",
    lom_radius: int = 1,
    hosts: Iterable[Hashable] | None = None,
    weight: str | None = None,
    distance: str | None = None,
    reports: str = "counts",
) -> Searches:
    """``search`` for several services side by side, of which a node hosts at most ``slots``.

    ``starts`` and ``demands`` are by the services' names, and all demands are in one unit. Under
    ``verified``, two services exchange places when that lowers their total.

    Returns a ``Searches``, with a ``Search`` for each name. Other arguments and errors are as
    for ``search``.
    """
    _check_rules(size, alpha, radius, lom_radius)
    problems = problems_of(graph, demands, slots, routing, weight, distance, hosts)
    if not isinstance(starts, Mapping) or starts.keys() != demands.keys():
        raise InputError("`starts` must give a node for each name in `demands`, and no other.")
    rules, function = _rules(problems[0], size, alpha, radius, policy, lom_radius, reports)
    rules = replace(rules, slots=slots)
    if slots is not None and rules.source_of_loads == "links":
        raise InputError("`hop` asks no node anything, so it cannot know which have a free slot.")
    found = _searches(problems, [starts[name] for name in demands], rules, function)
    cost = math.fsum(each.cost for each in found)
    best = least = None
    if problems[0].model.optimum_is_affordable:
        best, least = _assignment(demands, problems, slots)
    return Searches(
        services=dict(zip(demands, found, strict=True)),
        cost=cost,
        optimum=best,
        optimal_cost=least,
        beta=None if least is None else beta(cost, least),
    )


def best_assignment(
    graph: nx.Graph,
    demands: Mapping[Any, Demand | None],
    *,
    slots: int | None = None,
    hosts: Iterable[Hashable] | None = None,
    routing: str = "theory",
    weight: str | None = None,
    distance: str | None = None,
) -> tuple[dict[Any, Any], float]:
    """Each service's node, by its name, with the exact least total cost, and that cost.

    Returns ``({name: node}, cost)``.
    Other arguments are as for ``search_together``. A bad one raises ``InputError``.
    """
    problems = problems_of(graph, demands, slots, routing, weight, distance, hosts)
    return _assignment(demands, problems, slots)


def _assignment(
    names: Iterable[Any], problems: Sequence[Problem], slots: int | None
) -> tuple[dict[Any, Any], float]:
    tables, totals = [each.model.costs for each in problems], [each.total for each in problems]
    best = placement.best_assignment(tables, totals, slots)
    assert best is not None
    cost = placement.mean_cost(totals, [own[node] for own, node in zip(tables, best, strict=True)])
    return dict(zip(names, map(problems[0].node, best), strict=True)), cost


def _rules(
    problem: Problem,
    size: int | None,
    alpha: float | None,
    radius: int | None,
    policy: str | Policy,
    lom_radius: int,
    reports: str,
) -> tuple[Rules, Policy]:
    if reports not in ("counts", "path"):
        raise InputError(f"`reports` must be 'counts' or 'path', not {reports!r}.")
    if reports == "path" and problem.model.network.routing != "sp":
        raise InputError(f"{NEED_ONE_PATH} Pass routing='sp'.")
    name = getattr(policy, "__name__", str(policy))
    if callable(policy) and policy is not BUILT_IN.get(name, policy):
        name = f"{name} of yours"  # Some built-in names change what a round gathers.
    size = subgraph_size(len(problem.links), size, alpha)
    detours = has_detours(problem.model.network.distance, problem.links.weighted)
    rules = Rules(size, name, radius, lom_radius, detours=detours, reports=cast(Any, reports))
    return rules, policy if callable(policy) else load_policy(name)


def _searches(
    problems: Sequence[Problem], starts: Sequence[Hashable], rules: Rules, policy: Policy
) -> list[Search]:
    first = problems[0]
    numbers = [first.number(start, "start") for start in starts]
    for start, number in zip(starts, numbers, strict=True):
        if first.model.hosts is not None and number not in first.model.hosts:
            raise InputError(
                f"The start {start!r} is not among `hosts`. Add it, or start elsewhere."
            )
        if numbers.count(number) > (rules.slots or len(numbers)):
            raise InputError(f"More services start at {start!r} than it has slots. Spread them.")

    paths = [[number] for number in numbers]
    rounds: list[list[Round]] = [[] for _ in problems]
    messages = [Counter[str]() for _ in problems]
    models, rates = [each.model for each in problems], [each.total for each in problems]
    for turn in placement.Placement(models, rates, numbers).settle(rules, policy):
        service, step = turn.service, turn.step
        messages[service] += step.messages
        rounds[service].append(_round(problems[service], step))
        if step.choice.target is not None:
            paths[service].append(step.choice.target)
        if step.choice.exchange is not None:
            paths[step.choice.exchange].append(step.host)
    return list(map(_search, problems, paths, rounds, messages))


def _round(problem: Problem, step: Step) -> Round:
    return Round(
        host=problem.node(step.host),
        load=problem.named((node, step.survey.load[node]) for node in step.survey),
        subgraph=[problem.node(number) for number in step.choice.subgraph],
        effective_demand=problem.named(step.choice.effective_demand.items()),
        costs=problem.named(step.choice.costs.items()),
    )


def _search(
    problem: Problem, path: Sequence[int], rounds: list[Round], messages: Counter[str]
) -> Search:
    model = problem.model
    cost = model.cost(path[-1])
    least = model.costs[model.optimum] if model.optimum_is_affordable else None
    return Search(
        path=[problem.node(number) for number in path],
        cost=cost * problem.total,
        optimum=None if least is None else problem.node(model.optimum),
        optimal_cost=None if least is None else least * problem.total,
        beta=None if least is None else beta(cost, least),
        messages=dict.fromkeys(MESSAGE_KINDS, 0) | dict(messages),
        rounds=rounds,
    )


def _check_rules(size: object, alpha: object, radius: object, lom_radius: object) -> None:
    for name, value, least in (
        ("size", size, 2),
        ("radius", radius, 1),
        ("lom_radius", lom_radius, 1),
    ):
        if value is not None and not (isinstance(value, Integral) and int(value) >= least):
            raise InputError(f"`{name}` must be a whole number, at least {least}, not {value!r}.")
    if alpha is not None and not (isinstance(alpha, Real) and 0 < float(alpha) <= 1):
        raise InputError(f"`alpha` must be above 0 and at most 1, not {alpha!r}.")
    if size is not None and alpha is not None:
        raise InputError("Give `size` or `alpha`, not both.")
