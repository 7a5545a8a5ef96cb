"""A plan on the graph model."""

import time
from collections import Counter
from collections.abc import Callable

from cdsma.model import MESSAGE_KINDS, Model, Step
from testbed.record import events
from testbed.record.building import Outcome, begin_event, build_result
from testbed.record.results import Result, RoundRecord, Traffic
from testbed.spec.plan import Plan, model_of

FULL_ROUNDS_UP_TO = 20_000
"""On a map with more nodes, a round records the loads of its subgraph only."""


def simulate_plan(plan: Plan, on_event: Callable[[events.Event], None] | None = None) -> Result:
    """One search on the graph model, with the same events and result as a run on packets."""
    began = time.monotonic()

    def emit(event: events.Event) -> None:
        if on_event:
            event.t = round(time.monotonic() - began, 6)
            on_event(event)

    model = model_of(plan)
    if on_event:
        emit(begin_event(plan, "model"))
    world = _world(plan, model)
    emit(world)
    emit(events.Placed(host=plan.start, standby=None, reason="start"))
    rounds: list[RoundRecord] = []
    messages: Counter[str] = Counter()
    for step in model.search(model.network.links.number[plan.start], plan.rules):
        rounds.append(_round(step, model.network.links.nodes))
        messages += step.messages
        for event in _round_events(rounds[-1], len(rounds)):
            emit(event)
    result = _result(plan, model, world, rounds, messages)
    emit(events.Settled(search=1, host=result.final, moves=result.migrations))
    emit(events.Finished(result=result))
    return result


def _world(plan: Plan, model: Model) -> events.World:
    nodes, known = model.network.links.nodes, model.optimum_is_affordable
    return events.World(
        demand=plan.demand,
        optimum=nodes[model.optimum] if known else None,
        optimal_cost=model.costs[model.optimum] if known else None,
        costs={nodes[number]: cost for number, cost in model.costs.items()} if known else {},
        routing=plan.settings.routing,
        policy=plan.settings.policy,
    )


def _round(step: Step, nodes: list[str]) -> RoundRecord:
    survey, choice = step.survey, step.choice
    full = len(nodes) <= FULL_ROUNDS_UP_TO
    return RoundRecord(
        host=nodes[step.host],
        load={nodes[n]: survey.load[n] for n in (survey if full else choice.subgraph)},
        subgraph=[nodes[n] for n in choice.subgraph],
        effective_demand={nodes[n]: share for n, share in choice.effective_demand.items()},
        costs={nodes[n]: cost for n, cost in choice.costs.items()},
        links=[(nodes[a], nodes[b], share) for a, b, share in survey.links()] if full else [],
        target=None if choice.target is None else nodes[choice.target],
    )


def _round_events(done: RoundRecord, number: int) -> list[events.Event]:
    def phase(name: events.PhaseName, *nodes: str) -> events.Phase:
        return events.Phase(search=1, round=number, host=done.host, phase=name, nodes=list(nodes))

    story: list[events.Event] = [
        phase("advertise"),
        phase("measure"),
        events.Measured(host=done.host, load=done.load, links=done.links),
        phase("subgraph", *done.subgraph),
        phase("ping", *done.subgraph),
        phase("decide"),
        events.Decided(
            host=done.host,
            subgraph=done.subgraph,
            effective_demand=done.effective_demand,
            costs=done.costs,
            target=done.target,
        ),
    ]
    if done.target is not None:
        story.append(phase("handover", done.target))
        story.append(events.Placed(host=done.target, standby=None, reason="move"))
    return story


def _result(
    plan: Plan, model: Model, world: events.World, rounds: list[RoundRecord], messages: Counter[str]
) -> Result:
    links = model.network.links
    path = [done.host for done in rounds]
    start_cost, cost = (
        world.costs[host] if world.costs else model.cost(links.number[host])
        for host in (path[0], path[-1])
    )
    notes = []
    if not model.optimum_is_affordable:
        notes.append(
            f"The exact optimum and β are left out: on {len(links):,} nodes they would take too "
            "long. With a shorter list of --hosts they are computed."
        )
    if len(rounds[-1].subgraph) == 1 < len(model.candidates):
        notes.append(
            "The last host had no other candidate to consider. If --radius or --lom-radius kept "
            "the others out of sight, raise it."
        )
    if len(links) > FULL_ROUNDS_UP_TO:
        notes.append(
            f"Above {FULL_ROUNDS_UP_TO:,} nodes, a round records the loads of its subgraph only."
        )
    return build_result(
        plan,
        "model",
        [Outcome(world=world, path=path, start_cost=start_cost, cost=cost, rounds=rounds)],
        messages={kind: Traffic(messages[kind]) for kind in MESSAGE_KINDS if messages[kind]},
        notes=notes,
    )
