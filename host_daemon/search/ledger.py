"""The host's books for one round: who has reported, and whether the reports add up.

All reports count the same marked requests, so at every node what came in, with its own, equals
what went out. A node that reported while marked requests were still on their way breaks that,
and is asked again. So does a link that loses requests, but asking again changes nothing.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Container
from dataclasses import dataclass, replace

from cdsma import decision
from host_daemon.messages import PathReport, Report


class Ledger:
    def __init__(self, host: int, nodes: int, radius: int | None) -> None:
        self._host = host
        self._nodes = nodes
        self._radius = radius
        self.reports: dict[int, Report] = {}

    def add(self, node: int, report: Report) -> bool:
        """Keep a report if it is news. Counts only grow, so a smaller one was overtaken."""
        known = self.reports.get(node)
        if known is not None and known.own + known.load >= report.own + report.load:
            return False
        self.reports[node] = report
        return True

    def add_path(self, report: PathReport) -> bool:
        """A round of counts has no use for one."""
        return False

    def missing(self) -> set[int]:
        """The nodes that should have reported and have not."""
        expected = range(self._nodes) if self._radius is None else self._within_radius()
        return set(expected) - self.reports.keys()

    def out_of_date(self) -> set[int]:
        """The nodes whose reports may be why the books do not balance."""
        reports = self._in_use()
        behind, doubtful = [], set()
        for node, surplus in self._surpluses().items():
            if surplus < 0:
                behind.append(node)
            elif surplus > 0:
                doubtful |= self._behind_a_surplus(node, reports)
        # What one node counted late, so did those after it.
        late: set[int] = set()
        while behind:
            if (node := behind.pop()) in reports and node not in late:
                late.add(node)
                behind += [hop for hop, sent in reports[node].forwarded.items() if sent]
        return late | doubtful

    def lost(self) -> int:
        """The requests that were sent to a reporting node, and went no further."""
        return -sum(min(surplus, 0) for surplus in self._surpluses().values())

    def strays(self) -> int:
        """The requests that went to an earlier host, since a switch still pointed there."""
        return sum(report.delivered for node, report in self.reports.items() if node != self._host)

    def for_decision(self) -> list[decision.Report]:
        hops = self._hops()
        return [
            decision.Report(
                node=node,
                own=report.own,
                forwarded={hop: sent for hop, sent in report.forwarded.items() if sent},
                load=report.load,
                hops=hops.get(node, self._nodes),
                may_host=report.may_host,
            )
            for node, report in sorted(self._in_use().items())
        ]

    def _behind_a_surplus(self, node: int, reports: dict[int, Report]) -> set[int]:
        """Where a neighbour does not report, a surplus is simply what that one sent."""
        neighbours = reports[node].forwarded.keys()
        return {node, *neighbours} if neighbours <= reports.keys() else set()

    def _surpluses(self) -> dict[int, int]:
        """What each node sent on, less its own and what its neighbours say that they sent it."""
        reports = self._in_use()
        inflow: Counter[int] = Counter()
        for report in reports.values():
            inflow.update(report.forwarded)
        return {node: report.load - report.own - inflow[node] for node, report in reports.items()}

    def _in_use(self) -> dict[int, Report]:
        if self._radius is None:
            return self.reports
        return {n: self.reports[n] for n in self._within_radius() if n in self.reports}

    def _within_radius(self) -> list[int]:
        assert self._radius is not None
        return [node for node, hops in self._hops().items() if hops <= self._radius]

    def _hops(self) -> dict[int, int]:
        """Hops from the host, over the links that the reports name."""
        links: defaultdict[int, set[int]] = defaultdict(set)
        for node, report in self.reports.items():
            for neighbour in report.forwarded:
                links[node].add(neighbour)
                links[neighbour].add(node)
        hops = {self._host: 0}
        queue = [self._host]
        for node in queue:
            for neighbour in links[node] - hops.keys():
                hops[neighbour] = hops[node] + 1
                queue.append(neighbour)
        return hops


class PathLedger(Ledger):
    """For reports that record their paths, and name no neighbours. Hops are those of the route."""

    def __init__(self, host: int, nodes: int, radius: int | None, hosts: Container[int]) -> None:
        super().__init__(host, nodes, radius)
        self._hosts = hosts
        self._paths = {host: [host]}

    def add_path(self, report: PathReport) -> bool:
        """All that a node carries goes to the next node on its path."""
        node, load = report.path[0], report.own + report.transit
        if node == self._host or report.path[-1] != self._host:
            return False
        counts = Report(report.round, report.own, {report.path[1]: load}, 0, node in self._hosts)
        if news := self.add(node, counts):
            self._paths[node] = report.path
        return news

    def missing(self) -> set[int]:
        """Who is within a radius is not known. So all are asked if some demand has no sender."""
        unheard = set(range(self._nodes)) - self.reports.keys()
        if self._radius is None:
            return unheard
        unexplained = (node for node, surplus in self._surpluses().items() if surplus > 0)
        return unheard if any(map(self._hears_children, unexplained)) else set()

    def for_decision(self) -> list[decision.Report]:
        return [replace(report, path=self._paths[report.node]) for report in super().for_decision()]

    def _behind_a_surplus(self, node: int, reports: dict[int, Report]) -> set[int]:
        if not self._hears_children(node):
            return set()
        return {node, *(child for child, report in reports.items() if node in report.forwarded)}

    def _hears_children(self, node: int) -> bool:
        return self._radius is None or len(self._paths[node]) <= self._radius

    def _hops(self) -> dict[int, int]:
        return {node: len(path) - 1 for node, path in self._paths.items()}


@dataclass(frozen=True)
class Loads:
    """The requests that each node carried in one round, out of ``total``."""

    total: int
    counts: dict[int, int]

    def differs_from(self, other: "Loads") -> bool:
        """Whether some node's share differs by more than five standard errors of sampling."""
        if not self.total or not other.total:
            return self.total != other.total
        weight = 1 / self.total + 1 / other.total
        for node in self.counts.keys() | other.counts.keys():
            here, there = self.counts.get(node, 0), other.counts.get(node, 0)
            share = min((here + there) / (self.total + other.total), 1.0)
            noise = 5 * math.sqrt(share * (1 - share) * weight) + 3 * weight
            if abs(here / self.total - there / other.total) > noise:
                return True
        return False
