"""All that a daemon is told at its start. None of it describes the graph or the demand."""

from cdsma.addresses import ROUTE_METRIC_SCALE
from host_daemon.control import DaemonConfig
from host_daemon.search.config import SearchConfig
from testbed.network.bird import control_socket
from testbed.spec.ospf import metric_per_cost
from testbed.spec.routes import routes_of
from testbed.spec.settings import LINK_OPTIONS
from testbed.spec.tuning import few_requests
from testbed.worker.state import LabState
from traffic_gen.client_sockets import beats_for


def daemon_config(state: LabState, node: int, incarnation: int) -> DaemonConfig:
    plan, settings = state.plan, state.plan.settings
    hosts = None if plan.hosts is None else sorted(state.number[name] for name in plan.hosts)
    shaped = any(getattr(settings, each.name) is not None for each in LINK_OPTIONS.values())
    bird = None
    if routes_of(settings).protocol and plan.distance == "weight":
        bird = control_socket(node), metric_per_cost(plan.graph) / ROUTE_METRIC_SCALE
    return DaemonConfig(
        search=SearchConfig(
            node=node,
            nodes=len(state.nodes),
            hosts=hosts,
            rules=plan.rules,
            window=state.tuning.window,
            timeout_s=state.tuning.timeout_s,
            resend_s=state.tuning.resend_s,
            burst=settings.burst,
            continuous=state.continuous,
            interval=settings.interval,
            step=settings.step,
            pace=settings.pace,
            few_requests=few_requests(settings) if state.continuous else 0,
            clock=state.clock,
        ),
        host_namespace=f"/run/netns/h{node}",
        router_namespace=f"/run/netns/r{node}",
        distance=plan.distance,
        standby=settings.standby,
        user_service=not state.workload.can.live_in_daemons,
        split_latency=state.workload.can.drive_clients and shaped and not settings.burst,
        services=len(plan.services),
        beats=beats_for(plan.rate),
        prices=plan.prices,
        flows=settings.flows,
        poisson=settings.arrivals == "poisson",
        links=state.tuning.links,
        bird=bird,
        seed=settings.seed,
        incarnation=incarnation,
    )
