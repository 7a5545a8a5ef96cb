"""A plan on the graph model, and the truth against which runs on packets are scored."""

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Literal

import msgspec

from cdsma.model import MESSAGE_KINDS, Model, Step, beta
from cdsma.network import Network
from cdsma.routing import Links
from testbed import events
from testbed.plan import Plan
from testbed.results import Result, Round, Traffic

FULL_ROUNDS_UP_TO = 20_000
"""On a map with more nodes, a round records the loads of its subgraph only."""


def model_of(plan: Plan) -> Model:
    links = Links(plan.graph, "weight" if plan.settings.weights else None)
    return Model(
        Network(links, plan.settings.routing, plan.distance),
        [plan.demand.get(node, 0.0) for node in links.nodes],
        None
        if plan.hosts is None
        else [n for node, n in links.number.items() if node in plan.hosts],
    )


def true_costs(plan: Plan) -> dict[str, float]:
    """The cost of having the service at each node that may host. The graph must be connected."""
    nodes = list(plan.graph)
    return {nodes[number]: cost for number, cost in model_of(plan).costs.items()}


def model_loads(plan: Plan, host: str) -> dict[str, float]:
    """The share of all demand that the routing sends through each node."""
    model = model_of(plan)
    load = model.survey(model.network.links.number[host]).load
    return dict(zip(plan.graph, load, strict=True))


def begin_event(plan: Plan, mode: Literal["packets", "model"]) -> events.Begin:
    return events.Begin(
        mode=mode,
        name=map_name(plan),
        nodes=[
            events.Node(node, str(about.get("label") or node), about.get("lat"), about.get("lon"))
            for node, about in plan.graph.nodes(data=True)
        ],
        links=list(plan.graph.edges),
        settings=msgspec.to_builtins(plan.settings) | {"rate": plan.rate},
    )


def map_name(plan: Plan) -> str:
    return str(plan.graph.graph.get("name") or plan.settings.topology)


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
    emit(_world(plan, model))
    emit(events.Placed(host=plan.start, standby=None, reason="start"))
    rounds: list[Round] = []
    messages: Counter[str] = Counter()
    for step in model.search(model.network.links.number[plan.start], plan.rules):
        rounds.append(_round(step, model.network.links.nodes))
        messages += step.messages
        for event in _round_events(rounds[-1], len(rounds)):
            emit(event)
    result = _result(plan, model, rounds, messages)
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


def _round(step: Step, nodes: list[str]) -> Round:
    survey, choice = step.survey, step.choice
    full = len(nodes) <= FULL_ROUNDS_UP_TO
    return Round(
        host=nodes[step.host],
        load={nodes[n]: survey.load[n] for n in (survey if full else choice.subgraph)},
        subgraph=[nodes[n] for n in choice.subgraph],
        effective_demand={nodes[n]: share for n, share in choice.effective_demand.items()},
        costs={nodes[n]: cost for n, cost in choice.costs.items()},
        links=[(nodes[a], nodes[b], share) for a, b, share in survey.links()] if full else [],
        target=None if choice.target is None else nodes[choice.target],
    )


def _round_events(done: Round, number: int) -> list[events.Event]:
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


def _result(plan: Plan, model: Model, rounds: list[Round], messages: Counter[str]) -> Result:
    links = model.network.links
    path = [done.host for done in rounds]
    start, final = links.number[path[0]], links.number[path[-1]]
    notes = []
    optimum = optimal_cost = ratio = None
    if model.optimum_is_affordable:
        start_cost, cost = model.costs[start], model.costs[final]
        optimum, optimal_cost = links.nodes[model.optimum], model.costs[model.optimum]
        ratio = beta(cost, optimal_cost)
    else:
        start_cost, cost = model.cost(start), model.cost(final)
        notes.append(
            f"The exact optimum and β are left out: on {len(links):,} nodes they would take too "
            "long. With a shorter list of --hosts they are computed."
        )
    if ratio == math.inf:
        ratio = None
        notes.append(
            "β is unbounded: the optimum costs nothing, and the service stopped elsewhere."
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
    return Result(
        mode="model",
        topology=map_name(plan),
        routing=plan.settings.routing,
        policy=plan.settings.policy,
        size=plan.rules.size,
        seed=plan.settings.seed,
        start=path[0],
        final=path[-1],
        path=path,
        migrations=len(path) - 1,
        cost=cost,
        start_cost=start_cost,
        optimum=optimum,
        optimal_cost=optimal_cost,
        beta=ratio,
        rounds=rounds,
        messages={kind: Traffic(messages[kind]) for kind in MESSAGE_KINDS if messages[kind]},
        notes=notes,
    )
