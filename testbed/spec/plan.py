"""From settings as typed to a plan: everything checked and resolved before anything starts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import msgspec
import networkx as nx

import topologies
from cdsma.errors import InputError
from cdsma.flows import Spread
from cdsma.model import Model
from cdsma.network import RoutedGraph, check_distance, has_detours
from cdsma.over_time import check_size
from cdsma.policies import absolute_name, load_policy, read_policy
from cdsma.routing import Links
from cdsma.ties import Ranks, draw_ranks
from cdsma.view import Rules, subgraph_size
from testbed.spec.checks import check_fits_a_lab, check_settings
from testbed.spec.services import ServiceDemand, ServicePlan, choose_starts, make_demands
from testbed.spec.settings import LINK_OPTIONS, Distance, Settings
from testbed.spec.timeline import Timeline, load_trace
from topologies.links import link_delays
from topologies.names import NodeFinder
from topologies.source import BadText
from traffic_gen.traces.trace import Trace

_USUAL_RATE, _LEAST_RATE, _RATE_TIMES_NODES = 1000.0, 200.0, 200_000
_SERVICES_AT_USUAL_RATE = 16
_BETWEEN_BURSTS = 100.0

_ByLink = dict[tuple[str, str], float]
_OF_THE_MAP = {
    "capacity_mbps": ("capacity", "stay unlimited"),
    "queue_packets": ("queue size", "keep the usual one"),
    "loss_percent": ("loss", None),
    "jitter_ms": ("jitter", None),
}
"""What each link attribute is called, and what becomes of links without it if that needs saying."""

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Plan:
    """One run, ready for the model or for a lab. Nodes are id strings."""

    settings: Settings
    graph: nx.Graph
    """Its links have the attributes of ``LINK_OPTIONS`` if and only if these are to be applied."""
    services: tuple[ServicePlan, ...]
    rules: Rules
    hosts: frozenset[str] | None
    """The nodes that may host. ``None`` is all."""
    distance: Distance
    timeline: Timeline | None = None
    """The trace. The services' own demand is then the first that it gives each."""

    @property
    def trace(self) -> Trace | None:
        return None if self.timeline is None else self.timeline.trace

    @property
    def popularity(self) -> tuple[float, ...]:
        """Each service's usual share of the requests, whatever one step of a trace gives it."""
        return self.timeline.popularity if self.timeline else tuple(s.share for s in self.services)

    @property
    def prices(self) -> tuple[float, ...]:
        """What each service's policy is told that a move costs, in steps of its own requests."""
        return tuple(self.settings.move_price / share for share in self.popularity)

    @property
    def name(self) -> str:
        """The map's."""
        return str(self.graph.graph.get("name") or self.settings.topology)

    @property
    def rate(self) -> float:
        """Of all services together."""
        return request_rate(self.settings, len(self.graph), len(self.popularity))

    @property
    def demand(self) -> dict[str, float]:
        """Every node's share of all demand."""
        if len(self.services) == 1:
            return self.services[0].demand
        return {
            node: math.fsum(each.share * each.demand[node] for each in self.services)
            for node in self.graph
        }

    @property
    def start(self) -> str:
        """The first service's."""
        return self.services[0].start

    def only(self, service: int) -> "Plan":
        """The plan as one service sees it. That service keeps its name and its share."""
        return replace(self, services=(self.services[service],))

    def with_demands(self, demands: Sequence[ServiceDemand]) -> "Plan":
        """With another share and demand for every service."""
        pairs = zip(self.services, demands, strict=True)
        services = (replace(old, share=new.share, demand=new.demand) for old, new in pairs)
        return replace(self, services=tuple(services))

    def with_demand(self, demand: dict[str, float], service: int = 0) -> "Plan":
        services = list(self.services)
        services[service] = replace(services[service], demand=demand)
        return replace(self, services=tuple(services))


def request_rate(settings: Settings, nodes: int, services: int | None = None) -> float:
    """A request costs more processor time with more nodes or services, so the default is lower."""
    if settings.rate is not None:
        return settings.rate
    if settings.burst:
        return _BETWEEN_BURSTS
    count = services or settings.services or 1
    usual = _USUAL_RATE * math.sqrt(min(1, _SERVICES_AT_USUAL_RATE / count))
    return max(round(min(_RATE_TIMES_NODES / nodes, usual), -1), _LEAST_RATE)


def load_map(settings: Settings, warn: Warn | None = None) -> nx.Graph:
    """The map that the settings name, as its file has it."""
    return topologies.load(
        settings.topology,
        seed=settings.seed,
        custom=settings.custom,
        format=settings.format,
        ends=settings.ends,
        warn=warn,
    )


def make_plan(
    settings: Settings, *, packets: bool, warn: Warn | None = None, graph: nx.Graph | None = None
) -> Plan:
    """Check the settings and load what they name. Raises ``InputError``.

    ``graph`` is used in place of ``settings.topology``, and is left unchanged.
    """
    warn = warn or (lambda _: None)
    check_settings(settings, packets=packets)
    if graph is None:
        graph = load_map(settings, warn)
    if packets:
        _note_unused_link_values(graph, settings, warn)
    graph = _with_link_values(graph, settings, warn)
    if settings.weights:
        _check_weights(graph)
    if packets:
        check_fits_a_lab(graph, settings)
    if settings.size is not None and settings.size > len(graph):
        warn(f"--size {settings.size} is more than the map's {len(graph)} nodes, so all are used")
    demands = load_trace(settings, graph, warn) or make_demands(settings, graph, warn)
    return with_policy(assemble_plan(settings, graph, demands), settings.policy)


def assemble_plan(
    settings: Settings,
    graph: nx.Graph,
    demands: Sequence[ServiceDemand] | Trace,
    starts: Sequence[str] | None = None,
) -> Plan:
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
    timeline = None
    if isinstance(demands, Trace):
        check_size(len(graph), len(hosts or graph))
        timeline = Timeline.of(demands, settings)
        demands = timeline.opening()
    if starts is None:
        starts = choose_starts(settings, graph, len(demands), hosts, partial(find, flag="--start"))
    services = tuple(
        ServicePlan(each.name, each.share, each.demand, start)
        for each, start in zip(demands, starts, strict=True)
    )
    distance = cast(Distance, check_distance(settings.distance, settings.weights, len(graph)))
    rules = Rules(
        size=subgraph_size(len(graph), settings.size, settings.alpha),
        policy=absolute_name(settings.policy),
        radius=settings.radius,
        lom_radius=settings.lom_radius,
        detours=has_detours(distance, settings.weights),
        slots=settings.slots if (settings.slots or math.inf) < len(services) else None,
        reports=settings.reports,
        ranks=tie_ranks(settings, len(graph)),
    )
    return Plan(settings, graph, services, rules, hosts, distance, timeline)


def tie_ranks(settings: Settings, nodes: int) -> Ranks:
    return draw_ranks(nodes, settings.seed) if settings.ties == "random" else None


def model_of(plan: Plan) -> Model:
    settings = plan.settings
    links = Links(plan.graph, "weight" if settings.weights else None)
    return Model(
        RoutedGraph(links, settings.routing, plan.distance, plan.rules.ranks),
        [plan.demand.get(node, 0.0) for node in links.nodes],
        None
        if plan.hosts is None
        else [n for node, n in links.number.items() if node in plan.hosts],
        Spread(settings.flows, settings.ecmp_hash == "shared", settings.seed),
    )


def models_of(plan: Plan) -> list[Model]:
    """One for each service, all on one network."""
    first = model_of(plan.only(0))
    nodes = first.network.links.nodes
    others = ([each.demand.get(node, 0.0) for node in nodes] for each in plan.services[1:])
    return [first, *(Model(first.network, own, first.hosts, first.spread) for own in others)]


def with_policy(plan: Plan, name: str) -> Plan:
    """The plan under a policy as its code is now, so that no later edit can split a run."""
    source = read_policy(name)
    load_policy(name, source)
    rules = replace(plan.rules, policy=absolute_name(name), source=source)
    return replace(plan, settings=msgspec.structs.replace(plan.settings, policy=name), rules=rules)


def _with_link_values(graph: nx.Graph, settings: Settings, warn: Warn) -> nx.Graph:
    """The graph with just the link attributes that were asked for; a copy if it differs."""
    wanted: dict[str, _ByLink] = {}
    for attribute, declared in LINK_OPTIONS.items():
        if (text := getattr(settings, declared.name)) is None:
            wanted[attribute] = {}
        elif (value := declared.link_value(text)) is not None:
            wanted[attribute] = dict.fromkeys(graph.edges, value)
        else:
            wanted[attribute] = _from_map(graph, attribute, warn)
    wanted["jitter_ms"] = _within_delays(wanted["jitter_ms"], wanted["delay_ms"], warn)
    if all(nx.get_edge_attributes(graph, name) == values for name, values in wanted.items()):
        return graph
    graph = graph.copy()
    for name, values in wanted.items():
        for _, _, link in graph.edges(data=True):
            link.pop(name, None)
        nx.set_edge_attributes(graph, values, name)
    return graph


def _from_map(graph: nx.Graph, attribute: str, warn: Warn) -> _ByLink:
    if attribute == "delay_ms":
        return link_delays(graph)
    (noun, otherwise), option = _OF_THE_MAP[attribute], LINK_OPTIONS[attribute]
    given: _ByLink = nx.get_edge_attributes(graph, attribute)
    known = {link: value for link, value in given.items() if value}
    if not (known if otherwise else given):
        amount = (option.option.metavar or "").removesuffix("|map")
        plural = "capacities" if noun == "capacity" else noun
        raise InputError(
            f"The map has no link {plural}. Give all links one: {option.flag} {amount}."
        )
    if otherwise and (missing := graph.number_of_edges() - len(known)):
        warn(f"the map gives no {noun} for {missing} of its links, which {otherwise}")
    if attribute == "loss_percent" and max(given.values()) >= 100:
        a, b = max(given, key=given.__getitem__)
        raise InputError(
            f"The link {a} - {b} loses {given[a, b]:g}% of its packets, so nothing would cross "
            "it. Take it off the map, and cut links as the lab runs."
        )
    return known


def _within_delays(jitters: _ByLink, delays: _ByLink, warn: Warn) -> _ByLink:
    """No packet arrives before it left, so a larger jitter would raise the mean delay."""
    if short := sum(jitter > delays.get(link, 0) for link, jitter in jitters.items()):
        warn(f"jitter is cut down to the delay on {short} of the links")
    return {link: min(jitter, delays.get(link, 0.0)) for link, jitter in jitters.items()}


def _note_unused_link_values(graph: nx.Graph, settings: Settings, warn: Warn) -> None:
    """Many maps record delays and capacities. One that has these was written to be emulated."""
    unused = [
        f"{option.flag} map"
        for name in ("loss_percent", "jitter_ms", "queue_packets")
        if getattr(settings, (option := LINK_OPTIONS[name]).name) is None
        and any(value for *_, value in graph.edges(data=name))
    ]
    if unused:
        warn(f"the map's links have values that apply only with {' and '.join(unused)}")


def _check_weights(graph: nx.Graph) -> None:
    if not any(weight is not None for _, _, weight in graph.edges(data="weight")):
        raise InputError("The map has no link weights. Leave out --weights to route by hops.")
    Links(graph, "weight")
