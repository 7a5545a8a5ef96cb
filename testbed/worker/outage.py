"""How much of the demand is served, and the words for what is not.

The clients' counters show an outage a second or two late, and a crashed client shows nothing. So
a node also counts as unserved when the faults in force leave it no way to an answer.
"""

from collections.abc import Iterator, Mapping, Sequence

import networkx as nx

from testbed.record.events import Health
from testbed.record.truth import GroundTruth
from testbed.record.wording import Names, counted, percent
from testbed.worker.impairments import HEAVY_LOSS_PERCENT
from testbed.worker.placement import Placement

MOST_NAMED = 3


def assess(
    truth: GroundTruth, copies: Placement, answered: Mapping[str, float] | None, name: Names
) -> Health:
    """``answered`` is ``Answers.shares``, or ``None`` if the clients are the user's own."""
    demand, reached = truth.plan.demand, routed_to(copies.host, truth)
    stopped = _why_unreachable(truth, copies, name)
    if answered is not None:
        stopped = _why_stopped(truth, copies, reached, name) or stopped
    measured = {n: x for n, x in (answered or {}).items() if n in reached and demand[n]}
    # A node with no client to tell fares like the others, if they all fare alike.
    untold = float(not measured or any(measured.values()))
    shares = {
        node: 0.0 if stopped or node not in reached else measured.get(node, untold)
        for node in truth.plan.graph
    }
    unserved = [node for node, share in shares.items() if not share]
    missed = sum(demand[node] * (1 - share) for node, share in shares.items())
    outage = None
    if stopped:
        outage = f"No request is being answered: {stopped}."
    elif missed or (unserved and answered is None):
        extent = "Some clients cannot be"
        if answered is not None:
            extent = f"{percent(round(missed, 9))} of the demand is not being"
        outage = f"{extent} answered: {'; '.join(_reasons(truth, copies, reached, shares, name))}."
    return Health(
        served=None if answered is None else max(0.0, round(1 - missed, 6)),
        serving=len(unserved) < len(shares),
        unserved=unserved,
        outage=outage,
    )


def routed_to(host: str, truth: GroundTruth) -> set[str]:
    """The nodes whose packets get to ``host``."""
    graph = truth.plan.graph
    if host in truth.nodes_down:
        return set()
    # A router forwards without its BIRD until a neighbour notices, which takes a BIRD.
    birdless = () if truth.converging else truth.birds_down
    cut = truth.links_down.union(nx.edge_boundary(graph, birdless))
    if not (cut or truth.nodes_down):
        return set(graph) - truth.switches_down
    working = nx.restricted_view(graph, truth.nodes_down, cut)
    return set(nx.node_connected_component(working, host)) - truth.switches_down


def _why_unreachable(truth: GroundTruth, copies: Placement, name: Names) -> str | None:
    if copies.host in truth.nodes_down:
        return f"the host, {name(copies.host)}, is down"
    if copies.host in truth.switches_down:
        return f"the switch at the host, {name(copies.host)}, has no rules, and no controller"
    return None


def _why_stopped(
    truth: GroundTruth, copies: Placement, reached: set[str], name: Names
) -> str | None:
    """Why the store answers nobody: see "What is not survived" in ``docs/service.md``."""
    host, standby = name(copies.host), copies.standby and name(copies.standby)
    no_arbiter = None if truth.controller_up else "the controller is down"
    if truth.control_loss == 1:
        no_arbiter = "all control packets are dropped"
    if copies.host_died:
        if standby is None:
            return f"the service is lost, since its host, {host}, crashed with no standby"
        if copies.standby_died:
            return f"the service is lost, since its host, {host}, and standby, {standby}, crashed"
        outlook = f"cannot take over while {no_arbiter}" if no_arbiter else "is taking over"
        return f"the host, {host}, has crashed, and the standby at {standby} {outlook}"
    if standby is None or no_arbiter is None or copies.host in truth.switches_down:
        return None
    if copies.standby_died or copies.standby not in reached or truth.control_loss == 1:
        return f"{host} has lost its standby, {standby}, and cannot go on while {no_arbiter}"
    return None


def _reasons(
    truth: GroundTruth,
    copies: Placement,
    reached: set[str],
    shares: Mapping[str, float],
    name: Names,
) -> Iterator[str]:
    def say(nodes: Sequence[str], one: str, several: str) -> Iterator[str]:
        if nodes:
            who = ", ".join(map(name, nodes))
            if len(nodes) > MOST_NAMED:
                who = f"{len(nodes):,} of {counted(len(shares), 'node')}"
            yield f"{who} {one if len(nodes) == 1 else several}"

    down = [node for node in shares if node in truth.nodes_down]
    blank = [node for node in shares if node in truth.switches_down - truth.nodes_down]
    missing = [node for node in shares if node not in reached and node not in (*down, *blank)]
    cut_off = [node for node in missing if node not in truth.birds_down]
    no_bird = [node for node in missing if node in truth.birds_down]
    host = f"cut off from the host, {name(copies.host)}"
    yield from say(cut_off, f"is {host}", f"are {host}")
    yield from say(down, "is down", "are down")
    yield from say(no_bird, "has no BIRD, and so no routes", "have no BIRD, and so no routes")
    until = "no switch rules until the controller is back"
    yield from say(blank, f"has {until}", f"have {until}")
    meanwhile = _meanwhile(truth, name)
    waiting = [node for node in shares if node in reached and not shares[node]]
    yield from say(waiting, f"gets no answer{meanwhile}", f"get no answer{meanwhile}")
    if any(0 < share < 1 for share in shares.values()):
        yield f"answers come too slowly for the rate{meanwhile}"


def _meanwhile(truth: GroundTruth, name: Names) -> str:
    """The likeliest reason why nodes with a route to the service go short of answers."""
    if truth.converging:
        return " while OSPF finds new routes"
    links = truth.plan.graph.edges(data="loss_percent", default=0.0)
    a, b, loss = max(links, key=lambda link: link[2], default=("", "", 0.0))
    if loss >= max(HEAVY_LOSS_PERCENT, 100 * truth.control_loss):
        return f" while link {name(a)}–{name(b)} loses {percent(loss / 100)} of its packets"
    if truth.control_loss:
        return f" while {percent(truth.control_loss)} of control packets are dropped"
    return ""
