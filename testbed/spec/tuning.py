"""The times that a lab's size and delays call for."""

import math
from dataclasses import dataclass

import networkx as nx
from msgspec.structs import replace

from host_daemon.control import LinkKind
from host_daemon.messages import MAX_WINDOW
from host_daemon.search.config import requests_for_few
from testbed.spec.plan import Plan, request_rate
from testbed.spec.settings import Settings
from testbed.spec.workloads import abilities

SAMPLES = 2500
"""Requests in a window. An even split of them all is then measured to ± 0.01."""
SAMPLES_PER_NODE = 4
SAMPLES_PER_SERVICE, LONGEST_SHARED_WINDOW = 400, 30.0
"""Services divide the requests. The window grows until the least popular has this many."""
USER_SERVICE_WINDOW = 1.0
FEW_REQUESTS = {"even": 20, "poisson": 100}
"""By ``--arrivals``: what tells where a lone user is. See ``SearchConfig.few_requests``."""
WINDOWS_IN_A_STEP, SHORTEST_STEP = 5, 2.0


@dataclass(frozen=True)
class Tuning:
    window: float
    timeout_s: float
    tick: float
    resend_s: float | None = None
    """On lossy links, how soon a message is sent again."""
    worst_loss: float = 0.0
    links: LinkKind = "limited"

    @property
    def stall(self) -> float:
        """Seconds without progress after which something is taken to have failed."""
        return 60 + 12 * self.window + 200 * self.timeout_s


def fitted_window(settings: Settings, nodes: int, samples: int = SAMPLES) -> float:
    """Seconds in which the clients send that many requests, and a few from each node."""
    requests = max(samples, SAMPLES_PER_NODE * nodes)
    return min(requests / request_rate(settings, nodes), MAX_WINDOW)


def _shared_window(plan: Plan) -> float:
    least_share, nodes = min(plan.popularity), len(plan.graph)
    settings = replace(plan.settings, rate=plan.rate)  # A table may have named the services.
    for_least = fitted_window(settings, nodes, SAMPLES_PER_SERVICE) / least_share
    return max(fitted_window(settings, nodes), min(for_least, LONGEST_SHARED_WINDOW))


def few_requests(settings: Settings) -> int:
    """0 where the host may not shorten the window: the user set it, or has clients of their own."""
    fitted = settings.window is None and abilities(settings).drive_clients
    return FEW_REQUESTS[settings.arrivals] if fitted else 0


def step_length(plan: Plan) -> float:
    """By default, the whole seconds in which a service notices a change and follows it."""
    settings, timeline = plan.settings, plan.timeline
    if settings.step_length is not None:
        return settings.step_length
    window = tune(plan).window
    if timeline is not None and (each := few_requests(settings)):
        requests = requests_for_few(timeline.most_origins, len(plan.graph), each)
        window = min(window, requests / (plan.rate * min(plan.popularity)))
    return max(float(math.ceil(WINDOWS_IN_A_STEP * (window + 2 * settings.pace))), SHORTEST_STEP)


def tune(plan: Plan) -> Tuning:
    settings, nodes = plan.settings, len(plan.graph)
    window = settings.window
    if window is None:
        known_rate = abilities(settings).drive_clients
        window = _shared_window(plan) if known_rate else USER_SERVICE_WINDOW
    delays = nx.single_source_dijkstra_path_length(
        plan.graph,
        plan.start,
        weight=lambda a, b, link: link.get("delay_ms", 0.0) + link.get("jitter_ms", 0.0),
    )
    # No two nodes are further apart than twice that, and a message needs an answer.
    round_trip = 4 * max(delays.values()) / 1000
    leeway = 0.1 + nodes / 1000
    worst_loss = max(loss for *_, loss in plan.graph.edges(data="loss_percent", default=0.0))
    return Tuning(
        window,
        timeout_s=leeway + round_trip,
        tick=max(0.5, nodes / 300, nodes * len(plan.services) / 2000),
        resend_s=leeway / 4 + round_trip if worst_loss else None,
        worst_loss=worst_loss,
        links=_kind_of_links(plan),
    )


def _kind_of_links(plan: Plan) -> LinkKind:
    def some_have(attribute: str) -> bool:
        return any(value for *_, value in plan.graph.edges(data=attribute))

    return (
        "limited" if some_have("capacity_mbps") else "delayed" if some_have("delay_ms") else "plain"
    )
