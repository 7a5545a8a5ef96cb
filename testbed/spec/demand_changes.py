"""What ``set-demand`` and ``hot-spot`` make of the services' demands."""

import math
from collections.abc import Callable
from dataclasses import replace

from cdsma.errors import InputError
from testbed.spec import actions
from testbed.spec.plan import Plan
from testbed.spec.refusals import find_service, services_of
from testbed.spec.services import ServicePlan, read_services, service_seed
from traffic_gen.demand import is_model, make_demand


def with_demand_set(
    plan: Plan, action: actions.SetDemand, warn: Callable[[str], None] = lambda _: None
) -> dict[int, ServicePlan]:
    """The services that change, by number. Each gets its own draw of a model, as at the start."""
    spec, graph, services = action.demand, plan.graph, plan.services
    seed = plan.settings.seed if action.seed is None else action.seed
    chosen = services_of(action, plan)
    if is_model(spec):
        drawn = {k: make_demand(spec, graph, service_seed(seed, k)) for k in chosen}
        return {k: replace(services[k], demand=demand) for k, demand in drawn.items()}
    found = read_services(spec, graph, warn)
    if len(found) == 1 and (not found[0].name or len(chosen) == 1):
        return {k: replace(services[k], demand=found[0].demand) for k in chosen}
    named = {find_service(plan, each.name): each for each in found}
    named = {k: named[k] for k in chosen if k in named}
    if not named:
        raise InputError(f"{spec} has no rows for the service {action.service}.")
    # Those that it names divide what they had between them, as the table does.
    had = math.fsum(services[k].share for k in named)
    scale = had / math.fsum(each.share for each in named.values())
    return {
        k: replace(services[k], share=min(each.share * scale, 1.0), demand=each.demand)
        for k, each in named.items()
    }


def with_hot_spot(service: ServicePlan, spot: actions.HotSpot) -> ServicePlan:
    others = {node: share for node, share in service.demand.items() if node != spot.node}
    if not any(others.values()):
        others = dict.fromkeys(others, 1.0)
    scale = (1 - spot.share) / sum(others.values())
    demand = {n: spot.share if n == spot.node else others[n] * scale for n in service.demand}
    return replace(service, demand=demand)
