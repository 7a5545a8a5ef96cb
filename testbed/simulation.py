"""A plan on the graph model."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable

from msgspec import UNSET

from cdsma.model import MESSAGE_KINDS, SLOT_MESSAGE_KINDS, Model, Step
from cdsma.placement import Placement, Turn
from cdsma.replay import Replay
from cdsma.ties import tied
from testbed.record import events
from testbed.record.building import (
    Outcome,
    begin_event,
    build_result,
    first_phase,
    in_step,
    stored_name,
)
from testbed.record.cost_history import moves_of, over_time
from testbed.record.results import Result, RoundRecord, Traffic
from testbed.spec.plan import Plan, models_of

FULL_ROUNDS_UP_TO = 20_000
"""On a map with more nodes, a round records the loads of its subgraph only."""

KEPT_ROUNDS = 200
"""Of each service, as on packets. The events have them all."""

Emit = Callable[[events.Event], None]


def simulate_plan(plan: Plan, on_event: Emit | None = None) -> Result:
    """Every service's search on the graph model, with the events and result of a run on packets."""
    began = time.monotonic()

    def emit(event: events.Event) -> None:
        if on_event:
            event.t = round(time.monotonic() - began, 6)
            on_event(event)

    if plan.timeline is not None:
        return _replay(plan, on_event)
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
    _narrate(placement.settle(plan.rules), stories, messages)
    result = _result(plan, stories, messages, _notes(plan, models[0], stories))
    emit(events.Finished(result=result))
    return result


def _replay(plan: Plan, on_event: Emit | None) -> Result:
    """In the events a step takes a second, and a search that moved nothing is left out."""
    timeline, now = plan.timeline, 0.0
    assert timeline is not None

    def emit(event: events.Event) -> None:
        if on_event:
            event.t = now
            on_event(event)

    if on_event:
        emit(begin_event(plan, "model"))
    models = models_of(plan)
    stories = [_Story(plan, service, model, emit) for service, model in enumerate(models)]
    links = models[0].network.links
    starts = [links.number[each.start] for each in plan.services]
    replay = Replay(models[0], starts, plan.rules, moves_of(plan), plan.prices)
    hosts = [links.nodes[number] for number in models[0].candidates]
    messages: Counter[str] = Counter()
    for step in range(len(timeline)):
        costs = replay.serve(timeline.demand(step))
        if on_event:
            in_force = plan.with_demands(timeline.at(step))
            for service, own in enumerate(costs):
                by_host = {} if own is None else dict(zip(hosts, own.tolist(), strict=True))
                world = in_step(_world(in_force, service, by_host), plan, service, step)
                stories[service].tell(world)
        now = step + 1.0
        if now < len(timeline):
            _narrate(replay.search(), stories, messages, idle=False)
    closing = plan.with_demands(timeline.closing())
    for story, model in zip(stories, models_of(closing), strict=True):
        story.demand_is(closing, model)
    result = _result(closing, stories, messages, [])
    result.over_time = over_time(replay.accounts, replay.steps, links.nodes, slots=plan.rules.slots)
    emit(events.Finished(result=result))
    return result


def _narrate(
    turns: Iterable[Turn], stories: list["_Story"], messages: Counter[str], *, idle: bool = True
) -> None:
    """Without ``idle``, a search that ends in its first round counts only in ``messages``."""
    for turn in turns:
        messages.update(turn.step.messages)
        story, choice = stories[turn.service], turn.step.choice
        if idle or turn.round > 1 or choice.target is not None:
            story.add(turn)
        if choice.exchange is not None:
            stories[choice.exchange].moved(story.rounds[-1].host)


def _result(
    plan: Plan, stories: list["_Story"], messages: Counter[str], notes: list[str]
) -> Result:
    kinds = (kind for kind in (*MESSAGE_KINDS, *SLOT_MESSAGE_KINDS) if messages[kind])
    return build_result(
        plan,
        "model",
        [story.outcome() for story in stories],
        messages={kind: Traffic(messages[kind]) for kind in kinds},
        notes=notes,
    )


class _Story:
    """One service's events and records."""

    def __init__(self, plan: Plan, service: int, model: Model, emit: Emit) -> None:
        self._plan = plan
        self._service = service
        self._emit = emit
        self._searches = 0
        self.path = [plan.services[service].start]
        self.rounds: deque[RoundRecord] = deque(maxlen=KEPT_ROUNDS if plan.timeline else None)
        self.demand_is(plan, model)
        self._start_cost = self._cost()
        self.tell(events.Placed(host=self.path[0], standby=None, reason="start"))

    def demand_is(self, plan: Plan, model: Model) -> None:
        nodes, known = model.network.links.nodes, model.optimum_is_affordable
        costs = {nodes[number]: cost for number, cost in model.costs.items()} if known else {}
        self._model, self.world = model, _world(plan, self._service, costs)
        self.tell(self.world)

    def add(self, turn: Turn) -> None:
        done = _round(turn.step, self._plan, self._model.network.links.nodes)
        self.rounds.append(done)
        self._searches += turn.round == 1
        for event in _round_events(done, self._searches, turn.round, first_phase(self._plan.rules)):
            self.tell(event)
        if done.target is None:
            self.tell(events.Settled(search=self._searches, host=done.host, moves=turn.round - 1))
        else:
            self.moved(done.target)

    def moved(self, host: str) -> None:
        self.path.append(host)
        self.tell(events.Placed(host=host, standby=None, reason="move"))

    def outcome(self) -> Outcome:
        return Outcome(
            world=self.world,
            path=self.path,
            start_cost=self._start_cost,
            cost=self._cost(),
            rounds=self.rounds,
        )

    def _cost(self) -> float:
        costs, model, host = self.world.costs, self._model, self.path[-1]
        return costs[host] if costs else model.cost(model.network.links.number[host])

    def tell(self, event: events.AboutService) -> None:
        event.service = stored_name(self._plan, self._service)
        self._emit(event)


def _world(plan: Plan, service: int, costs: dict[str, float]) -> events.World:
    least = min(costs.values(), default=0.0)
    optimum = next((node for node, cost in costs.items() if tied(cost, least)), None)
    return events.World(
        demand=plan.services[service].demand,
        share=plan.services[service].share if len(plan.services) > 1 else UNSET,
        optimum=optimum,
        optimal_cost=None if optimum is None else costs[optimum],
        costs=costs,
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


def _round_events(
    done: RoundRecord, search: int, number: int, first: events.PhaseName
) -> list[events.AboutService]:
    def phase(name: events.PhaseName, *nodes: str) -> events.Phase:
        return events.Phase(
            search=search, round=number, host=done.host, phase=name, nodes=list(nodes)
        )

    story: list[events.AboutService] = [
        *([phase("advertise")] if first == "advertise" else []),
        phase("measure"),
        events.Measured(host=done.host, load=done.load, links=done.links),
        *(
            [phase("subgraph", *done.subgraph), phase("ping", *done.subgraph)]
            if first == "advertise"
            else []
        ),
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
    looked = len(model.candidates) > 1 and plan.rules.policy != "stay"
    if looked and any(len(r.subgraph) == 1 and not r.full for r in last):
        notes.append(
            "The last host had no other candidate to consider. If --radius or --lom-radius kept "
            "the others out of sight, raise it."
        )
    if nodes > (most := FULL_ROUNDS_UP_TO // len(stories)):
        notes.append(f"Above {most:,} nodes, a round records the loads of its subgraph only.")
    return notes
