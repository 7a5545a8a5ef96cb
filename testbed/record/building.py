"""A run's first event and its result, built the same way for the model and for packets."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType

from cdsma.model import beta
from cdsma.placement import best_assignment, mean_cost
from cdsma.view import Rules
from testbed.record import events
from testbed.record.results import Result, RoundRecord, ServiceResult, Traffic, format_for
from testbed.spec.plan import Plan
from testbed.spec.services import ServicePlan
from testbed.spec.settings import as_stored
from testbed.spec.tuning import step_length

Mode = Literal["packets", "model"]


def stored_name(plan: Plan, service: int) -> str | UnsetType:
    """What a record's ``service`` holds. A run with one service stores none."""
    return plan.services[service].name if len(plan.services) > 1 else UNSET


def begin_event(plan: Plan, mode: Mode) -> events.Begin:
    names = [each.name for each in plan.services]
    resolved = {"rate": plan.rate}
    if plan.timeline is not None:
        resolved["steps"] = len(plan.timeline)
        resolved["step_length"] = step_length(plan) if mode == "packets" else 1.0
    return events.Begin(
        format=format_for(len(names)),
        mode=mode,
        name=plan.name,
        nodes=[
            events.Node(node, str(about.get("label") or node), about.get("lat"), about.get("lon"))
            for node, about in plan.graph.nodes(data=True)
        ],
        links=list(plan.graph.edges),
        settings=as_stored(plan.settings) | resolved,
        services=names if len(names) > 1 else UNSET,
    )


def in_step(world: events.World, plan: Plan, service: int, step: int | None) -> events.World:
    """The world of one of the plan's services, with what the trace says of that step."""
    if step is not None and (trace := plan.trace) is not None:
        world.trace_step, world.trace_time = step, trace.times[step]
        world.users = trace.users_at(step, service) if trace.users else UNSET
    return world


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What became of one service."""

    world: events.World
    """The last."""
    path: Sequence[str]
    start_cost: float
    cost: float
    rounds: Sequence[RoundRecord]


def build_result(
    plan: Plan,
    mode: Mode,
    outcomes: Sequence[Outcome],
    *,
    messages: dict[str, Traffic],
    notes: Sequence[str],
) -> Result:
    """All that both modes have, from each service's outcome. A lab adds what it measured."""
    first, shares, notes = outcomes[0], [each.share for each in plan.services], list(notes)
    cost = mean_cost(shares, [each.cost for each in outcomes])
    best, least = best_places(plan, [each.world for each in outcomes])
    ratio = _ratio(cost, least)
    slots, hosted = plan.rules.slots, Counter(each.path[-1] for each in outcomes)
    if slots is not None and (crowded := [node for node in hosted if hosted[node] > slots]):
        ratio = None
        notes.append(f"β is left out: {crowded[0]} ended with more services than it has slots.")
    elif least is not None and ratio is None:
        notes.append("β is unbounded: the optimum costs nothing, and the service is elsewhere.")
    services = [
        _service(service, outcome, None if best is None else best[k])
        for k, (service, outcome) in enumerate(zip(plan.services, outcomes, strict=True))
    ]
    return Result(
        format=format_for(len(services)),
        mode=mode,
        topology=plan.name,
        routing=plan.settings.routing,
        policy=plan.settings.policy,
        size=plan.rules.size,
        seed=plan.settings.seed,
        start=first.path[0],
        final=first.path[-1],
        path=list(first.path),
        migrations=sum(each.migrations for each in services),
        cost=cost,
        start_cost=mean_cost(shares, [each.start_cost for each in outcomes]),
        optimum=services[0].assigned,
        optimal_cost=least,
        beta=ratio,
        services=services if len(services) > 1 else UNSET,
        rounds=[
            msgspec.structs.replace(done, service=stored_name(plan, k))
            for k, outcome in enumerate(outcomes)
            for done in outcome.rounds
        ],
        messages=messages,
        notes=notes,
    )


def best_places(
    plan: Plan, worlds: Sequence[events.World]
) -> tuple[list[str], float] | tuple[None, None]:
    """The exact best assignment to nodes that are up, and its mean cost, where there is one."""
    shares, usable = [each.share for each in plan.services], []
    for world in worlds:
        down = {*world.nodes_down, *world.daemons_down}
        usable.append({node: cost for node, cost in world.costs.items() if node not in down})
    if (best := best_assignment(usable, shares, plan.rules.slots)) is None:
        return None, None
    costs = [
        min(own.values()) if node == world.optimum else own[node]  # It may only tie the least.
        for node, own, world in zip(best, usable, worlds, strict=True)
    ]
    return best, mean_cost(shares, costs)


def _service(service: ServicePlan, outcome: Outcome, assigned: str | None) -> ServiceResult:
    world, path = outcome.world, outcome.path
    return ServiceResult(
        name=service.name,
        share=service.share,
        start=path[0],
        final=path[-1],
        path=list(path),
        migrations=len(path) - 1,
        start_cost=outcome.start_cost,
        cost=outcome.cost,
        optimum=world.optimum,
        optimal_cost=world.optimal_cost,
        beta=_ratio(outcome.cost, world.optimal_cost),
        assigned=assigned,
    )


def _ratio(cost: float, least: float | None) -> float | None:
    ratio = None if least is None else beta(cost, least)
    return None if ratio == math.inf else ratio


def first_phase(rules: Rules) -> events.PhaseName:
    """A host that counts on its own links advertises nothing."""
    return "measure" if rules.source_of_loads == "links" else "advertise"
