"""From settings as typed to a plan: everything checked and resolved before anything starts."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import networkx as nx

import topologies
from cdsma.errors import InputError
from cdsma.network import check_distance, has_detours
from cdsma.policies import absolute_name, load_policy
from cdsma.routing import Floats, Links
from cdsma.view import Rules, subgraph_size
from testbed.settings import Distance, Settings
from testbed.settings_check import check_settings, link_value
from topologies.links import link_delays
from topologies.names import NodeFinder
from topologies.source import BadText
from traffic_gen.addresses import INITIAL_TTL, MAX_NODES, ROUTE_METRIC_SCALE
from traffic_gen.demand import make_demand

_LARGEST_ROUTE_METRIC = 2**32 - 1
_USUAL_RATE, _LEAST_RATE, _RATE_TIMES_NODES = 1000.0, 200.0, 200_000

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Plan:
    """One run, ready for the model or for a lab. Nodes are id strings."""

    settings: Settings
    graph: nx.Graph
    """Its links have ``delay_ms`` and ``capacity_mbps`` if and only if these are to be applied."""
    demand: dict[str, float]
    """Every node's share of all demand."""
    start: str
    rules: Rules
    hosts: frozenset[str] | None
    """The nodes that may host. ``None`` is all."""
    distance: Distance

    @property
    def rate(self) -> float:
        return request_rate(self.settings, len(self.graph))


def request_rate(settings: Settings, nodes: int) -> float:
    """A request costs more processor time in a larger lab, so there the default is lower."""
    if settings.rate is not None:
        return settings.rate
    return min(max(round(_RATE_TIMES_NODES / nodes, -1), _LEAST_RATE), _USUAL_RATE)


def make_plan(
    settings: Settings, *, packets: bool, warn: Warn | None = None, graph: nx.Graph | None = None
) -> Plan:
    """Check the settings and load what they name. Raises ``InputError``.

    ``graph`` is used in place of ``settings.topology``, and is left unchanged. A topology that is
    a run's folder repeats that run, with any settings that differ from their defaults.
    """
    from testbed import runfolder  # It stores plans, so it imports this module.

    warn = warn or (lambda _: None)
    if graph is None and runfolder.is_run_folder(settings.topology):
        given = runfolder.changed(settings)
        settings = runfolder.repeat_settings(settings.topology, given, live=packets)
    check_settings(settings, packets=packets)
    load_policy(settings.policy, fresh=True)
    if graph is None:
        graph = topologies.load(
            settings.topology, seed=settings.seed, custom=settings.custom, warn=warn
        )
    graph = _with_link_values(graph, settings, warn)
    if settings.weights:
        _check_weights(graph)
    if packets:
        _check_fits_a_lab(graph, settings)
    if settings.size is not None and settings.size > len(graph):
        warn(f"--size {settings.size} is more than the map's {len(graph)} nodes, so all are used")
    demand = make_demand(settings.demand, graph, settings.seed, warn=warn)
    return assemble_plan(settings, graph, demand)


def assemble_plan(settings: Settings, graph: nx.Graph, demand: dict[str, float]) -> Plan:
    """The plan for settings whose map and demand are already in hand. Runs no policy's code."""
    finder = NodeFinder(graph)

    def find(name: str, flag: str) -> str:
        try:
            return finder.find(name)
        except BadText as fault:
            raise InputError(f"{flag}: {fault}") from None

    hosts = None
    if settings.hosts is not None:
        hosts = frozenset(find(name, "--hosts") for name in settings.hosts)
    if settings.start is None:
        candidates = [node for node in graph if hosts is None or node in hosts]
        start = random.Random(f"start {settings.seed}").choice(candidates)
    else:
        start = find(settings.start, "--start")
    if hosts is not None and start not in hosts:
        raise InputError(
            f"The service cannot start at {settings.start}, which is not among --hosts. "
            "Add it there, or choose another --start."
        )
    distance = cast(Distance, check_distance(settings.distance, settings.weights, len(graph)))
    rules = Rules(
        size=subgraph_size(len(graph), settings.size, settings.alpha),
        policy=absolute_name(settings.policy),
        radius=settings.radius,
        lom_radius=settings.lom_radius,
        detours=has_detours(distance, settings.weights),
    )
    return Plan(settings, graph, demand, start, rules, hosts, distance)


def _with_link_values(graph: nx.Graph, settings: Settings, warn: Warn) -> nx.Graph:
    """The graph with just the delays and capacities that were asked for; a copy if it differs."""
    wanted = {
        "delay_ms": _per_link(graph, settings.delay, "--delay", link_delays),
        "capacity_mbps": _per_link(
            graph, settings.capacity, "--capacity", lambda graph: _capacities(graph, warn)
        ),
    }
    if all(nx.get_edge_attributes(graph, name) == values for name, values in wanted.items()):
        return graph
    graph = graph.copy()
    for name, values in wanted.items():
        for _, _, link in graph.edges(data=True):
            link.pop(name, None)
        nx.set_edge_attributes(graph, values, name)
    return graph


def _per_link(
    graph: nx.Graph,
    text: str | None,
    flag: str,
    from_map: Callable[[nx.Graph], dict[tuple[str, str], float]],
) -> dict[tuple[str, str], float]:
    if text is None:
        return {}
    value = link_value(text, flag)
    return from_map(graph) if value is None else dict.fromkeys(graph.edges, value)


def _capacities(graph: nx.Graph, warn: Warn) -> dict[tuple[str, str], float]:
    known = {(a, b): mbps for a, b, mbps in graph.edges(data="capacity_mbps") if mbps}
    if not known:
        raise InputError("The map has no link capacities. Give all links one: --capacity MBPS.")
    if missing := graph.number_of_edges() - len(known):
        warn(f"the map gives no capacity for {missing} of its links, which stay unlimited")
    return known


def _check_weights(graph: nx.Graph) -> None:
    if not any(weight is not None for _, _, weight in graph.edges(data="weight")):
        raise InputError("The map has no link weights. Leave out --weights to route by hops.")
    Links(graph, "weight")


def _check_fits_a_lab(graph: nx.Graph, settings: Settings) -> None:
    if not 2 <= len(graph) <= MAX_NODES:
        raise InputError(
            f"A lab takes 2 to {MAX_NODES:,} nodes, and the map has {len(graph):,}. "
            "`cdsma simulate` has no such limit."
        )
    links = Links(graph, "weight" if settings.weights else None)
    if len(graph) >= INITIAL_TTL and _farther_than(links.hops, len(links), INITIAL_TTL - 2):
        raise InputError(
            f"The map is more than {INITIAL_TTL - 2} hops across, further than an IP packet's TTL "
            "lets it go. `cdsma simulate` has no such limit."
        )
    if settings.weights and (
        links.length.min() * ROUTE_METRIC_SCALE < 1
        or _farther_than(
            links.shortest, len(links), math.floor(_LARGEST_ROUTE_METRIC / ROUTE_METRIC_SCALE)
        )
    ):
        raise InputError(
            f"As kernel route metrics, a link's weight must be at least {1 / ROUTE_METRIC_SCALE:g} "
            f"and a path's at most {_LARGEST_ROUTE_METRIC // ROUTE_METRIC_SCALE:,}. "
            "Scale the map's weights."
        )


def _farther_than(distances: Callable[[int], Floats], nodes: int, limit: float) -> bool:
    """Whether any two nodes are. If all are within half the limit of one, none can be."""
    from_first = distances(0)
    suspects = (node for node in range(nodes) if 2 * from_first[node] > limit)
    return any(distances(node).max() > limit for node in suspects)
