"""A plan on the graph model."""

import time
from collections import Counter
from collections.abc import Callable

from msgspec import UNSET

from cdsma.model import MESSAGE_KINDS, SLOT_MESSAGE_KINDS, Model, Step
from cdsma.placement import Placement, Turn
from testbed.record import events
from testbed.record.building import Outcome, begin_event, build_result, stored_name
from testbed.record.results import Result, RoundRecord, Traffic
from testbed.spec.plan import Plan, models_of

FULL_ROUNDS_UP_TO = 20_000
"""On a map with more nodes, a round records the loads of its subgraph only."""

Emit = Callable[[events.Event], None]


def simulate_plan(plan: Plan, on_event: Emit | None = None) -> Result:
    """Every service's search on the graph model, with the events and result of a run on packets."""
    began = time.monotonic()

    def emit(event: events.Event) -> None:
        if on_event:
            event.t = round(time.monotonic() - began, 6)
            on_event(event)

    models = models_of(plan)
    if on_event:
        emit(begin_event(plan, "model"))
    stories = [_Story(plan, service, model, emit) for service, model in enumerate(models)]
    number = models[0].network.links.number
    placement = Placement(
        models,
        [each.share for each in plan.services],
        [number[each.start] for each in plan.services],
    )
    messages: Counter[str] = Counter()
    for turn in placement.settle(plan.rules):
        messages += turn.step.messages
        story = stories[turn.service]
        story.add(turn)
        if (displaced := turn.step.choice.exchange) is not None:
            stories[displaced].moved(story.rounds[-1].host)
    kinds = (kind for kind in (*MESSAGE_KINDS, *SLOT_MESSAGE_KINDS) if messages[kind])
    result = build_result(
        plan,
        "model",
        [story.outcome() for story in stories],
        messages={kind: Traffic(messages[kind]) for kind in kinds},
        notes=_notes(plan, models[0], stories),
    )
    emit(events.Finished(result=result))
    return result


class _Story:
    """One service's events and records."""

    def __init__(self, plan: Plan, service: int, model: Model, emit: Emit) -> None:
        self._plan = plan
        self._service = service
        self._model = model
        self._emit = emit
        self._searches = 0
        self.path = [plan.services[service].start]
        self.rounds: list[RoundRecord] = []
        self.world = _world(plan, service, model)
        self._tell(self.world)
        self._tell(events.Placed(host=self.path[0], standby=None, reason="start"))

    def add(self, turn: Turn) -> None:
        done = _round(turn.step, self._plan, self._model.network.links.nodes)
        self.rounds.append(done)
        self._searches += turn.round == 1
        for event in _round_events(done, self._searches, turn.round):
            self._tell(event)
        if done.target is None:
            self._tell(events.Settled(search=self._searches, host=done.host, moves=turn.round - 1))
        else:
            self.moved(done.target)

    def moved(self, host: str) -> None:
        self.path.append(host)
        self._tell(events.Placed(host=host, standby=None, reason="move"))

    def outcome(self) -> Outcome:
        world, model = self.world, self._model
        start_cost, cost = (
            world.costs[host] if world.costs else model.cost(model.network.links.number[host])
            for host in (self.path[0], self.path[-1])
        )
        return Outcome(
            world=world, path=self.path, start_cost=start_cost, cost=cost, rounds=self.rounds
        )

    def _tell(self, event: events.AboutService) -> None:
        event.service = stored_name(self._plan, self._service)
        self._emit(event)


def _world(plan: Plan, service: int, model: Model) -> events.World:
    nodes, known = model.network.links.nodes, model.optimum_is_affordable
    return events.World(
        demand=plan.services[service].demand,
        share=plan.services[service].share if len(plan.services) > 1 else UNSET,
        optimum=nodes[model.optimum] if known else None,
        optimal_cost=model.costs[model.optimum] if known else None,
        costs={nodes[number]: cost for number, cost in model.costs.items()} if known else {},
        routing=plan.settings.routing,
        policy=plan.settings.policy,
    )


def _round(step: Step, plan: Plan, nodes: list[str]) -> RoundRecord:
    survey, choice = step.survey, step.choice
    full = len(nodes) * len(plan.services) <= FULL_ROUNDS_UP_TO
    return RoundRecord(
        host=nodes[step.host],
        load={nodes[n]: survey.load[n] for n in (survey if full else choice.subgraph)},
        subgraph=[nodes[n] for n in choice.subgraph],
        effective_demand={nodes[n]: share for n, share in choice.effective_demand.items()},
        costs={nodes[n]: cost for n, cost in choice.costs.items()},
        links=[(nodes[a], nodes[b], share) for a, b, share in survey.links()] if full else [],
        target=None if choice.target is None else nodes[choice.target],
        full=[nodes[n] for n in choice.wanted] or UNSET,
        exchange=UNSET if choice.exchange is None else plan.services[choice.exchange].name,
    )


def _round_events(done: RoundRecord, search: int, number: int) -> list[events.AboutService]:
    def phase(name: events.PhaseName, *nodes: str) -> events.Phase:
        return events.Phase(
            search=search, round=number, host=done.host, phase=name, nodes=list(nodes)
        )

    story: list[events.AboutService] = [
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
            full=done.full,
            exchange=done.exchange,
        ),
    ]
    if done.target is not None:
        story.append(phase("handover", done.target))
    return story


def _notes(plan: Plan, model: Model, stories: list[_Story]) -> list[str]:
    nodes, notes = len(plan.graph), []
    if not model.optimum_is_affordable:
        notes.append(
            f"The exact optimum and β are left out: on {nodes:,} nodes they would take too "
            "long. With a shorter list of --hosts they are computed."
        )
    last = (story.rounds[-1] for story in stories)
    if len(model.candidates) > 1 and any(len(r.subgraph) == 1 and not r.full for r in last):
        notes.append(
            "The last host had no other candidate to consider. If --radius or --lom-radius kept "
            "the others out of sight, raise it."
        )
    if nodes > (most := FULL_ROUNDS_UP_TO // len(stories)):
        notes.append(f"Above {most:,} nodes, a round records the loads of its subgraph only.")
    return notes
