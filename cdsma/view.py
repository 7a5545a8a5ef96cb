"""All that a policy may know in one round, and the steps that policies are made of."""

import copy
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import Any, Literal, Protocol

from cdsma.moment import Moment, pack, unpack
from cdsma.paths import map_by_paths
from cdsma.reports import Report, map_demand
from cdsma.ties import Ranks, break_ties, tied

REPEAT_MARGIN = 0.02
"""After the first search, a move must save this fraction of the cost."""


@dataclass(frozen=True)
class Rules:
    """The algorithm's parameters."""

    size: int
    """Nodes in the subgraph, the host included."""
    policy: str = "cdsma"
    """A built-in name, ``module:function`` or the path of a Python file."""
    radius: int | None = None
    """Only nodes within this many hops of the host report."""
    lom_radius: int = 1
    margin: float = 0.0
    """Move only to a node that is cheaper by more than this fraction of the host's cost."""
    detours: bool = False
    """Routes do not minimise the distance that costs measure, so an estimate may be too low."""
    slots: int | None = None
    """The most services that a node may host."""
    reports: Literal["counts", "path"] = "counts"
    source: bytes | None = field(default=None, repr=False)
    """The code of a user's policy, as it was when the run began."""
    ranks: Ranks = field(default=None, repr=False)
    moment: Moment = field(default=Moment(), repr=False)

    @property
    def source_of_loads(self) -> Literal["counts", "path", "links"]:
        """The kind of reports, or the host's own ``links`` under the policy that asks for none."""
        return "links" if self.policy == "hop" else self.reports


def subgraph_size(nodes: int, size: int | None = None, alpha: float | None = None) -> int:
    """``size``; or ⌈alpha·nodes⌉ and at least 2; or 6% and at least 5. At most ``nodes``."""
    if size is None:
        share, least = (0.06, 5) if alpha is None else (alpha, 2)
        # In binary, 0.07 * 100 is just over 7 and would round up to 8.
        size = max(least, math.ceil(Fraction(str(share)) * nodes))
    return min(size, nodes)


class Probe(Protocol):
    """How the host learns distances. An answer is ``inf`` where a node is silent or cut off."""

    def distances(self, nodes: Sequence[int]) -> Mapping[int, Mapping[int, float]]:
        """The nodes ping each other. ``[k][v]`` is the distance from v to k, as k measures it."""

    def costs(self, nodes: Sequence[int], demand: Mapping[int, float]) -> Mapping[int, float]:
        """Each node sums ``demand[v]`` times its own distance to v."""


class View:
    """The host's knowledge in one round. Nodes are numbers; demand is in shares of all demand.

    Attributes:
        host: The node that has the service.
        reports: Each reporting node's ``Report``, the host's included.
        visited: The hosts of this search so far.
        rules: ``size``, ``radius`` and ``lom_radius``, as the user set them.
    """

    def __init__(
        self,
        host: int,
        reports: Mapping[int, Report],
        visited: Collection[int],
        rules: Rules,
        probe: Probe,
    ) -> None:
        self.host = host
        self.reports = reports
        self.visited = visited
        self.rules = rules
        self._probe = probe
        self._mapped: dict[tuple[int, ...], dict[int, float]] = {}
        self._memory: dict[Any, Any] | None = None
        self._keeps_time = False

    @property
    def time(self) -> float:
        """In steps. A policy that reads this or ``memory`` is asked again in every step."""
        self._keeps_time = True
        return self.rules.moment.time

    @property
    def price(self) -> float:
        """Of a move, for each unit of distance, in steps of this service's requests."""
        return self.rules.moment.price

    @property
    def memory(self) -> dict[Any, Any]:
        """Plain data that the policy keeps from round to round. It travels with the service."""
        if self._memory is None:
            self._memory = unpack(self.rules.moment.memory, self.rules.policy)
        return self._memory

    @memory.setter
    def memory(self, memory: Mapping[Any, Any]) -> None:
        self._memory = dict(memory)

    def packed_memory(self) -> bytes | None:
        """What the service is to carry on. ``None`` if the policy read neither time nor memory."""
        if self._memory is not None:
            return pack(self._memory, self.rules.policy)
        return self.rules.moment.memory if self._keeps_time else None

    def demand(self) -> dict[int, float]:
        """Where requests come from, as far as the reports tell. Sends nothing."""
        return dict(self._reported_demand())

    def most_loaded(self, size: int) -> list[int]:
        """The host and the busiest nodes that may host, ``size`` in all if there are that many."""
        others = (n for n in self._by_load() if n != self.host and self.reports[n].may_host)
        return [self.host, *islice(others, max(size - 1, 0))]

    def within(self, hops: int) -> list[int]:
        """The host and the nodes within ``hops`` of it that may host, nearest first."""
        near = [r for r in self._reports_within(hops) if r.hops and r.may_host]
        return [
            self.host,
            *(r.node for r in sorted(near, key=lambda r: (r.hops, self.rank(r.node)))),
        ]

    def effective_demand(self, subgraph: Iterable[int]) -> dict[int, float]:
        """All demand, each request credited to the first member that it meets. Sends nothing."""
        members = self._with_host(subgraph)
        if members not in self._mapped:
            mapping = map_by_paths if self.rules.source_of_loads == "path" else map_demand
            self._mapped[members] = mapping(self.host, self.reports, members)
        return dict(self._mapped[members])

    def distances(self, nodes: Iterable[int]) -> Mapping[int, Mapping[int, float]]:
        """Have the nodes and the host ping each other. ``[k][v]`` is the distance from v to k."""
        return self._probe.distances(self._with_host(nodes))

    def estimated_costs(self, subgraph: Iterable[int]) -> dict[int, float]:
        """The paper's small 1-median: each member's cost if all demand arose at the members."""
        members = self._with_host(subgraph)
        if len(members) == 1:
            return {self.host: 0.0}
        return self._median_costs(members, self.effective_demand(members))

    def true_costs(
        self, nodes: Iterable[int], demand: Mapping[int, float] | None = None
    ) -> dict[int, float]:
        """Have the nodes and the host work out their cost from their own distances to all demand.

        Demand from nodes that did not report counts at the first reporting node that it meets.
        With ``demand``, the costs are for that instead.
        """
        members = self._with_host(nodes)
        costs = self._probe.costs(members, self._reported_demand() if demand is None else demand)
        return {node: costs.get(node, math.inf) for node in members}

    def target(self, costs: Mapping[int, float]) -> int | None:
        """The stop rule: the cheapest node if it beats the host and is new to this search."""
        here = costs[self.host]
        if not math.isfinite(here):
            return None
        best = self.cheapest_first(costs)[0]
        needed = here - self.rules.margin * abs(here)
        if best in self.visited or costs[best] >= needed or tied(costs[best], needed):
            return None
        return best

    def cheapest_first(self, costs: Mapping[int, float]) -> list[int]:
        """The nodes with a finite cost. Of equals, the nearest to the host, then the first."""
        known = sorted((n for n in costs if math.isfinite(costs[n])), key=costs.__getitem__)
        return list(break_ties(known, costs.__getitem__, self._hops, self.rules.ranks))

    def rank(self, node: int) -> int:
        """The node's place in the order that breaks ties. The lower wins."""
        return node if self.rules.ranks is None else self.rules.ranks[node]

    def without(self, nodes: Collection[int]) -> "View":
        """The same round, as if the nodes had reported that they may not host."""
        other = copy.copy(self)
        other.reports, other._memory = self._reports_barring(nodes), None
        return other

    def _hops(self, node: int) -> int:
        return self.reports[node].hops

    def _with_host(self, nodes: Iterable[int]) -> tuple[int, ...]:
        return tuple(dict.fromkeys([self.host, *nodes]))

    # The graph model holds arrays, and overrides the next five with faster equivalents.

    def _by_load(self) -> Iterable[int]:
        def load(node: int) -> float:
            return self.reports[node].load

        busiest = sorted(self.reports, key=load, reverse=True)
        return break_ties(busiest, load, self._hops, self.rules.ranks)

    def _reports_barring(self, nodes: Collection[int]) -> Mapping[int, Report]:
        return {n: replace(r, may_host=False) if n in nodes else r for n, r in self.reports.items()}

    def _reports_within(self, hops: int) -> Iterable[Report]:
        return (report for report in self.reports.values() if report.hops <= hops)

    def _reported_demand(self) -> Mapping[int, float]:
        return {n: share for n, share in self.effective_demand(self.reports).items() if share}

    def _median_costs(
        self, members: Sequence[int], demand: Mapping[int, float]
    ) -> dict[int, float]:
        table = self._probe.distances(members)

        def distance(source: int, member: int) -> float:
            return 0.0 if source == member else table.get(member, {}).get(source, math.inf)

        # A member that has been cut off since it reported sends nothing any more.
        sources = [v for v in members if demand[v] and math.isfinite(distance(v, self.host))]
        return {
            k: math.fsum(demand[v] * distance(v, k) for v in sources)
            if math.isfinite(distance(self.host, k))
            else math.inf
            for k in members
        }
