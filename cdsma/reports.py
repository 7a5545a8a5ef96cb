"""What nodes report to the host, and the mapping of all demand onto a subgraph."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Report:
    """One node's count of requests for the service. Nodes are numbers, in node order."""

    node: int
    own: float
    """What it originates."""
    forwarded: Mapping[int, float]
    """What it sends on, its own included, by next hop. Empty at the host."""
    load: float
    """Own and transit demand together: the node's wCBC. At the host, all demand."""
    hops: int
    """Its distance from the host in hops."""
    may_host: bool = True
    path: Sequence[int] = ()
    """With ``--reports path``, the nodes that the report passed: this one first, the host last."""


def as_shares(host: int, reports: Iterable[Report]) -> dict[int, Report]:
    """Index reports by node and scale them so that all demand is 1.

    A value that cannot be a count is taken as 0. If the host's own report is missing, one is made
    from what its neighbours sent it.
    """
    by_node = {report.node: report for report in reports}
    arriving = sum(_count(r.forwarded.get(host, 0)) for r in by_node.values() if r.node != host)
    own, load = (by_node[host].own, by_node[host].load) if host in by_node else (0, 0)
    total = _count(load) or _count(own) + arriving
    by_node[host] = Report(host, own, {}, total, 0, path=(host,))

    def share(value: float) -> float:
        return _count(value) / total if total else 0.0

    return {
        node: Report(
            node,
            share(report.own),
            {hop: share(sent) for hop, sent in report.forwarded.items() if share(sent)},
            share(report.load),
            report.hops if node == host else max(report.hops, 1),
            report.may_host,
            report.path,
        )
        for node, report in sorted(by_node.items())
    }


def _count(value: float) -> float:
    return value if 0 < value < math.inf else 0.0


def map_demand(
    host: int, reports: Mapping[int, Report], subgraph: Sequence[int]
) -> dict[int, float]:
    """Credit each request to the first member of ``subgraph`` that it meets (equation 5).

    Everything that leaves a member is already credited. That part of the flow is carried towards
    the host, split by each node's next-hop shares, and a member keeps only the rest of its load.
    So a flow that leaves the subgraph and enters it again counts once, and on a single-path tree
    this is equation 12. Only nodes between a member and the host are visited.

    The result is never negative and sums to the host's load, even if the reports do not add up.
    """
    onward = _next_hop_shares(host, reports, subgraph)
    effective = dict.fromkeys(subgraph, 0.0)
    credited = dict.fromkeys(onward, 0.0)
    for node in _upstream_first(onward):
        flow = credited[node]
        if node in effective:
            effective[node] = reports[node].load - flow
            flow = reports[node].load
        for hop, share in onward[node].items():
            credited[hop] += flow * share
    return summing_to(host, reports, effective)


def summing_to(
    host: int, reports: Mapping[int, Report], kept: Mapping[int, float]
) -> dict[int, float]:
    """What members keep of their loads, made never negative and to sum to the host's load."""
    effective = {n: x if x > _ROUNDING * reports[n].load else 0.0 for n, x in kept.items()}
    total, mapped = reports[host].load, sum(effective.values())
    if not mapped:
        return {**effective, host: total}
    if math.isclose(mapped, total, rel_tol=_ROUNDING):
        return effective
    return {node: demand * total / mapped for node, demand in effective.items()}


def reported_demand(host: int, reports: Mapping[int, Report]) -> dict[int, float]:
    """All demand, at the first reporting node that it meets. Nodes with none are left out."""
    return {n: share for n, share in map_demand(host, reports, list(reports)).items() if share}


def _next_hop_shares(
    host: int, reports: Mapping[int, Report], subgraph: Sequence[int]
) -> dict[int, dict[int, float]]:
    """How each node between a member and the host splits what it sends."""
    onward: dict[int, dict[int, float]] = {host: {}}
    gaps = None
    pending = list(subgraph)
    while pending:
        node = pending.pop()
        if node in onward:
            continue
        report = reports.get(node)
        if report is None:
            gaps = gaps or _Gaps(reports)
            sent: Mapping[int, float] = gaps.sent_by(node) or {host: 1.0}
        else:
            sent = report.forwarded
        total = sum(sent.values())
        onward[node] = {hop: amount / total for hop, amount in sent.items() if amount}
        pending.extend(onward[node])
    return onward


def _upstream_first(onward: Mapping[int, Mapping[int, float]]) -> list[int]:
    """A topological order. Where reports form a cycle, it is cut at the link that closes it."""
    finished: list[int] = []
    seen: set[int] = set()
    stack = [(-1, iter(onward))]
    while stack:
        for hop in stack[-1][1]:
            if hop not in seen:
                seen.add(hop)
                stack.append((hop, iter(onward[hop])))
                break
        else:
            finished.append(stack.pop()[0])
    return finished[-2::-1]


class _Gaps:
    """Where traffic went after a node that forwards but did not report.

    It must have come out at nodes nearer the host that carry more than anyone says they sent there.
    """

    def __init__(self, reports: Mapping[int, Report]) -> None:
        self._reports = reports
        self._nearest_sender: dict[int, int] = {}
        received: defaultdict[int, float] = defaultdict(float)
        for report in reports.values():
            for hop, sent in report.forwarded.items():
                received[hop] += sent
                known = self._nearest_sender.get(hop, report.hops)
                self._nearest_sender[hop] = min(known, report.hops)
        self._unexplained = {
            node: surplus
            for node, report in reports.items()
            if (surplus := report.load - report.own - received[node]) > _ROUNDING
        }

    def sent_by(self, silent: int) -> dict[int, float]:
        limit = self._nearest_sender[silent]
        return {
            node: surplus
            for node, surplus in self._unexplained.items()
            if self._reports[node].hops < limit
        }
