"""What cannot be run: settings that do not go together, and maps that no lab can hold."""

import math
from collections.abc import Callable

import networkx as nx

from cdsma.addresses import INITIAL_TTL, MAX_NODES, ROUTE_METRIC_SCALE
from cdsma.errors import InputError
from cdsma.paths import NEED_ONE_PATH
from cdsma.routing import Floats, Links
from testbed.spec.options import Declared, check_options
from testbed.spec.routes import routes_of
from testbed.spec.settings import OPTIONS, Settings

MOST_NEIGHBOURS = 4000
"""The next hops of one route must fit in a netlink attribute."""
MOST_HOPS = INITIAL_TTL - 2
"""A path of h links passes h + 1 routers, and must arrive with a TTL of at least 1."""

# Daemons read a path's weight from its route's metric, which is a 32-bit whole number.
LEAST_WEIGHT = 10 / ROUTE_METRIC_SCALE
HEAVIEST_PATH = (2**32 - 1) // ROUTE_METRIC_SCALE


def check_settings(settings: Settings, *, packets: bool) -> None:
    """Raise ``InputError`` for the first setting that cannot be used."""
    check_options(settings)
    check_together(settings)
    no_delay = settings.delay is None or Declared.link_value(settings.delay) == 0
    steady = [
        each.flag
        for name, each in OPTIONS.items()
        if each.option.steady_load == "needs" and getattr(settings, name)
    ]
    problems = {
        "Give --size or --alpha, not both.": None not in (settings.size, settings.alpha),
        "Give --trace or --demand, not both: a trace is the demand of each step.": (
            settings.trace is not None and settings.demand != OPTIONS["demand"].default
        ),
        "--steps is the length of a trace. Add --trace, such as --trace walk:3.": (
            settings.steps is not None and settings.trace is None
        ),
        "--move-price weighs moves against time, and one search takes none. Add --trace.": (
            settings.move_price and settings.trace is None and not packets
        ),
        "--trace drives the built-in clients. With --service, your own clients are the demand.": (
            settings.trace is not None and settings.service is not None
        ),
        "--hosts names no node. List some, or leave it out to let all host.": settings.hosts == (),
        "--routing theory exists only in the model. Use sp or ecmp, or `cdsma simulate`.": (
            packets and settings.routing == "theory"
        ),
        "--distance rtt needs links that take time: add --delay map or --delay MS.": (
            settings.distance == "rtt" and no_delay
        ),
        "--lom-radius cannot be more than --radius, beyond which no node reports.": (
            settings.policy == "lom" and settings.lom_radius > (settings.radius or math.inf)
        ),
        "--burst is for a single search with the built-in clients, in which all nodes report. "
        f"Leave it out, or {' and '.join(steady)}.": settings.burst and steady,
        "--flows and --ecmp-hash are about ECMP's hashes, and --routing theory has none.": (
            settings.routing == "theory" and (settings.flows or settings.ecmp_hash != "own")
        ),
        "--flows and --arrivals shape the built-in clients' requests. With --service, your own "
        "clients decide both.": (
            settings.service is not None and (settings.flows or settings.arrivals != "even")
        ),
        "--jitter varies a link's delay: add --delay map or --delay MS.": (
            no_delay and settings.jitter is not None and Declared.link_value(settings.jitter) != 0
        ),
        "--queue is where packets wait for a full link: add --capacity map or --capacity MBPS.": (
            settings.queue is not None and settings.capacity is None
        ),
        "--service is empty. Give the command that starts your server.": (
            settings.service is not None and not settings.service.strip()
        ),
        "--service, your own server, is a lab's only service. Leave it out, or --services.": (
            settings.service is not None and (settings.services or 1) > 1
        ),
        "--migrate process moves your own server. Give its --service and --port.": (
            settings.migrate == "process" and settings.service is None
        ),
        "--service and --port go together: give the server's command and its port.": (
            (settings.service is None) != (settings.port is None)
        ),
    }
    for message, applies in problems.items():
        if applies:
            raise InputError(message)


def check_together(settings: Settings) -> None:
    """The rules for the routing and the policy, which can also change while a lab runs."""
    if settings.reports == "path" and settings.routing != "sp":
        raise InputError(f"{NEED_ONE_PATH} Use --routing sp, or --reports counts.")
    if settings.policy == "hop" and (settings.burst or settings.slots is not None):
        raise InputError(
            "The policy hop sends no messages, so it can neither call for a burst nor learn which "
            "nodes have a free slot. Leave out --burst and --slots, or choose another policy."
        )


def check_fits_a_lab(graph: nx.Graph, settings: Settings) -> None:
    """Raise ``InputError`` if the map is beyond a lab on any machine."""
    instead = "`cdsma simulate` has no such limit."
    if not 2 <= len(graph) <= MAX_NODES:
        raise InputError(
            f"A lab takes 2 to {MAX_NODES:,} nodes, and the map has {len(graph):,}. {instead}"
        )
    if (degree := max(links for _, links in graph.degree)) > MOST_NEIGHBOURS:
        raise InputError(f"A router can have {MOST_NEIGHBOURS} links, not {degree}. {instead}")
    links = Links(graph, "weight" if settings.weights else None)
    if len(graph) > MOST_HOPS and _farther_than(links.hops, len(links), MOST_HOPS):
        raise InputError(
            f"The map is more than {MOST_HOPS} links across, further than an IP packet's TTL "
            f"lets it go. {instead}"
        )
    if settings.weights and (
        links.length.min() < LEAST_WEIGHT
        or _farther_than(links.shortest, len(links), HEAVIEST_PATH)
    ):
        raise InputError(
            f"As kernel route metrics, a link's weight must be at least {LEAST_WEIGHT:g} and a "
            f"path's at most {HEAVIEST_PATH:,}. Scale the map's weights, or leave out --weights."
        )
    routes_of(settings).check_map(graph, settings.weights)


def _farther_than(distances: Callable[[int], Floats], nodes: int, limit: float) -> bool:
    """Whether any two nodes are. If all are within half the limit of one, none can be."""
    from_first = distances(0)
    suspects = (node for node in range(nodes) if 2 * from_first[node] > limit)
    return any(distances(node).max() > limit for node in suspects)
