"""A run's first event and its result, built the same way for the model and for packets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec

from cdsma.model import beta
from testbed.record import events
from testbed.record.results import Result, RoundRecord, Traffic
from testbed.spec.plan import Plan

Mode = Literal["packets", "model"]


def begin_event(plan: Plan, mode: Mode) -> events.Begin:
    return events.Begin(
        mode=mode,
        name=plan.name,
        nodes=[
            events.Node(node, str(about.get("label") or node), about.get("lat"), about.get("lon"))
            for node, about in plan.graph.nodes(data=True)
        ],
        links=list(plan.graph.edges),
        settings=msgspec.to_builtins(plan.settings) | {"rate": plan.rate},
    )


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
    [outcome] = outcomes
    world, path, cost = outcome.world, outcome.path, outcome.cost
    ratio = None if world.optimal_cost is None else beta(cost, world.optimal_cost)
    if ratio == math.inf:
        ratio = None
        notes = [*notes, "β is unbounded: the optimum costs nothing, and the service is elsewhere."]
    return Result(
        mode=mode,
        topology=plan.name,
        routing=plan.settings.routing,
        policy=plan.settings.policy,
        size=plan.rules.size,
        seed=plan.settings.seed,
        start=path[0],
        final=path[-1],
        path=list(path),
        migrations=len(path) - 1,
        cost=cost,
        start_cost=outcome.start_cost,
        optimum=world.optimum,
        optimal_cost=world.optimal_cost,
        beta=ratio,
        rounds=list(outcome.rounds),
        messages=messages,
        notes=list(notes),
    )
