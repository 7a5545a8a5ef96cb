"""One round's decision, as the daemons and the graph model both make it.

Nodes are numbers, in node order. NumPy and NetworkX are not imported, to keep daemons small.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from cdsma.errors import InputError, RunError
from cdsma.policies import Policy, describe_failure, load_policy
from cdsma.reports import Report, as_shares
from cdsma.slots import Fit, Slots, fit
from cdsma.view import Probe, Rules, View

__all__ = ["Choice", "Decision", "Probe", "Report", "Rules", "choose", "decide", "load_policy"]

NEARLY = 0.25
"""A standby that would cost this much more as a host than the best is nearly as good."""


@dataclass(frozen=True)
class Choice:
    """What a policy's answer comes to."""

    subgraph: Sequence[int]
    """The host first."""
    effective_demand: Mapping[int, float]
    costs: Mapping[int, float]
    """As the host saw them. A member whose cost is unknown is absent."""
    target: int | None
    """``None`` is to stay."""
    exchange: int | None = None
    """The service at the target that is to take this one's place."""
    wanted: Sequence[int] = ()
    """The nodes that would be better, and have no free slot."""
    memory: bytes | None = None
    """See ``View.packed_memory``."""


@dataclass(frozen=True)
class Decision:
    """A ``Choice``, with the loads behind it and the standbys. Demand is in shares of all."""

    load: Mapping[int, float]
    subgraph: Sequence[int]
    effective_demand: Mapping[int, float]
    costs: Mapping[int, float]
    target: int | None
    standbys: Sequence[int]
    """The members that answered, best first, without the one that will have the service."""
    exchange: int | None = None
    wanted: Sequence[int] = ()
    memory: bytes | None = None


def decide(
    host: int,
    reports: Sequence[Report],
    visited: Collection[int],
    rules: Rules,
    probe: Probe,
    slots: Slots | None = None,
) -> Decision:
    """Decide from reports, in any one unit, whether the service moves and where.

    Reports may be missing or fail to add up. Raises ``RunError`` if a user's policy fails.
    """
    in_range = (
        r for r in reports if rules.radius is None or r.hops <= rules.radius or r.node == host
    )
    view = View(host, as_shares(host, in_range), visited, rules, pings := _Remembering(probe))
    choice = choose(view, load_policy(rules.policy, rules.source), slots)
    keeper = host if choice.target is None else choice.target
    return Decision(
        load={node: report.load for node, report in view.reports.items()},
        subgraph=choice.subgraph,
        effective_demand=choice.effective_demand,
        costs=choice.costs,
        target=choice.target,
        standbys=_standbys(view, choice.costs, keeper, pings.known.get(keeper, {})),
        exchange=choice.exchange,
        wanted=choice.wanted,
        memory=choice.memory,
    )


class _Remembering:
    """Keeps the distances that a policy asked for, so that choosing a standby sends nothing."""

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self.known: dict[int, dict[int, float]] = {}

    def distances(self, nodes: Sequence[int]) -> Mapping[int, Mapping[int, float]]:
        table = self._probe.distances(nodes)
        for node, row in table.items():
            self.known.setdefault(node, {}).update(row)
        return table

    def costs(self, nodes: Sequence[int], demand: Mapping[int, float]) -> Mapping[int, float]:
        return self._probe.costs(nodes, demand)


def _standbys(
    view: View, costs: Mapping[int, float], keeper: int, distance: Mapping[int, float]
) -> list[int]:
    """Cheapest first, but of those nearly as cheap the nearest: every request waits for it."""
    ranked = [node for node in view.cheapest_first(costs) if node != keeper]
    good = [n for n in ranked if costs[n] - costs[ranked[0]] <= NEARLY * abs(costs[ranked[0]])]
    return sorted(good, key=lambda node: distance.get(node, math.inf)) + ranked[len(good) :]


def choose(view: View, policy: Policy, slots: Slots | None = None) -> Choice:
    """Run a policy, check its answer, and apply the stop rule and any limit on slots."""
    costs = _checked(_run(policy, view), view)
    if slots is None:
        found = Fit(costs, view.target(costs))
    else:
        found = fit(view, costs, slots, lambda other: _checked(_run(policy, other), view))
    return Choice(
        subgraph=list(found.costs),
        effective_demand=view.effective_demand(found.costs),
        costs={node: cost for node, cost in found.costs.items() if math.isfinite(cost)},
        target=found.target,
        exchange=found.exchange,
        wanted=found.wanted,
        memory=view.packed_memory(),
    )


def _run(policy: Policy, view: View) -> object:
    try:
        return policy(view)
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        raise RunError(
            f"The policy {view.rules.policy} failed: {describe_failure(error)}"
        ) from error


def _checked(answer: object, view: View) -> dict[int, float]:
    def wrong(problem: str) -> RunError:
        return RunError(
            f"The policy {view.rules.policy} {problem}. "
            "It must return {node: cost} for the host and for reporting nodes that may host."
        )

    if not isinstance(answer, Mapping):
        raise wrong(f"returned {type(answer).__name__}")
    if view.host not in answer:
        raise wrong("gave no cost for the host")
    costs = {view.host: math.inf}
    for node, cost in answer.items():
        report = view.reports.get(node)
        if report is None:
            raise wrong(f"chose {node!r}, which did not report")
        if not report.may_host:
            raise wrong(f"chose node number {node}, which may not host")
        try:
            usable = cost > -math.inf
        except TypeError:
            usable = False
        if not usable:
            raise wrong(f"gave the cost {cost!r}")
        costs[report.node] = float(cost)
    return costs
