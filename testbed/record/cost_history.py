"""A run's true cost over time, beside what others would have paid. See ``cdsma.over_time``."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from cdsma.over_time import Account, Moves
from cdsma.routing import Floats
from testbed.record import events
from testbed.record.results import SERVICE_DATA, OverTime, Traffic
from testbed.spec.plan import Plan, model_of
from testbed.spec.tuning import step_length


def moves_of(plan: Plan) -> Moves:
    """A move is priced on the whole map, whatever has failed since."""
    model = model_of(plan)
    return Moves(model.candidates, model.network, plan.settings.move_price)


def over_time(
    accounts: Sequence[Account], steps: float, nodes: Sequence[str], *, slots: int | None
) -> OverTime:
    """What the model and packets both have. ``steps`` leaves out those with no demand."""
    cost = math.fsum(each.cost for each in accounts) / steps
    move_cost = math.fsum(each.move_cost for each in accounts) / steps
    fixed_cost = math.fsum(each.fixed.min() for each in accounts) / steps
    fixed_host = accounts[0].fixed_host if len(accounts) == 1 else None
    return OverTime(
        cost=cost,
        optimal_cost=math.fsum(each.optimal_cost for each in accounts) / steps,
        fixed_host=None if fixed_host is None else nodes[fixed_host],
        fixed_cost=fixed_cost if fixed_cost < math.inf else None,
        served=1.0,
        moves=sum(each.moves for each in accounts),
        steps=round(steps, 6),
        move_cost=move_cost,
        total_cost=cost + move_cost,
        offline_cost=math.fsum(each.offline_cost for each in accounts) / steps,
        lower_bound=slots is not None,
    )


class ServiceHistory:
    """One service, as its events have told of it so far."""

    def __init__(self) -> None:
        self.world: events.World | None = None
        self.health = events.Health()
        self.host: str | None = None

    @property
    def share(self) -> float:
        """Of all requests."""
        if self.world is None or not any(self.world.demand.values()):
            return 0.0
        return self.world.share or 1.0

    @property
    def cost(self) -> float | None:
        """``None`` while it answers nobody."""
        world = self.world
        if world is None or world.optimal_cost is None or self.host is None or not self.share:
            return None
        serving = self.health.serving and self.host not in world.daemons_down
        return world.costs.get(self.host) if serving else None

    @property
    def served(self) -> float:
        """All or nothing, where the clients are the user's own."""
        served = self.health.served
        return float(self.health.serving) if served is None else served


class CostHistory:
    """Takes a run's events in order. It keeps sums, so a long run costs it no memory.

    Time counts from ``Ready``, or only while the trace plays if the plan has one. Time in which a
    service answers nobody has no cost, and counts only against ``served``. Without a plan, moves
    are free and a step is a second.
    """

    def __init__(self, plan: Plan | None = None) -> None:
        self.services: dict[str | None, ServiceHistory] = {}
        self._plan = plan
        self._step_s = 1.0 if plan is None else step_length(plan)
        self._moves = None if plan is None else moves_of(plan)
        self._number = {} if plan is None else {node: n for n, node in enumerate(plan.graph)}
        self._books: dict[ServiceHistory, _Books] = {}
        self._traced = plan is not None and plan.trace is not None
        self._now: float | None = None
        self._seconds = self._asked = self._served = self._steps = self._whole_steps = 0.0

    @property
    def world(self) -> events.World | None:
        """The first service's, at this moment."""
        return next((each.world for each in self.services.values()), None)

    @property
    def cost(self) -> float | None:
        """At this moment, over the requests that are being answered."""
        known = [(s.share, s.cost) for s in self.services.values() if s.cost is not None]
        return _mean(known) if known else None

    def cost_at(self, hosts: Mapping[str | None, str | None]) -> float:
        """The same, were each service at its node in ``hosts``. NaN if one has no cost there."""
        known = [
            (each.share, each.world.costs.get(hosts.get(name) or "", math.nan))
            for name, each in self.services.items()
            if each.cost is not None and each.world is not None
        ]
        return _mean(known) if known else math.nan

    @property
    def served(self) -> float:
        """At this moment."""
        known = [(each.share, each.served) for each in self.services.values() if each.share]
        return _mean(known) if known else 1.0

    def take(self, event: events.Event) -> None:
        if isinstance(event, events.Ready) and not self._traced:
            self._now = event.t
        if not isinstance(event, events.World | events.Placed | events.Health):
            return
        self._advance(event.t)
        service = self.services.setdefault(event.service or None, ServiceHistory())
        match event:
            case events.World():
                self._take_world(service, event)
            case events.Health():
                service.health = event
            case events.Placed():
                service.host = event.host
                if event.reason in ("move", "takeover") and self._is_counting(service):
                    self._books[service].move(self._number[event.host])

    def summary(self, now: float, messages: Mapping[str, Traffic]) -> OverTime | None:
        self._advance(now)
        if not self._steps:
            return None
        books, nodes = self._books.values(), list(self._number)
        slots = None if self._plan is None else self._plan.rules.slots
        found = over_time([each.timed for each in books], self._steps, nodes, slots=slots)
        if self._whole_steps:
            total = math.fsum(each.stepwise.cost + each.stepwise.move_cost for each in books)
            found.stepwise_cost = total / self._whole_steps
        sizes = {kind: traffic.bytes or 0 for kind, traffic in messages.items()}
        found.seconds = round(self._seconds, 3)
        found.served = round(self._served / self._asked, 6)
        found.state_bytes = sizes.get("state", 0)
        found.control_bytes = sum(size for kind, size in sizes.items() if kind not in SERVICE_DATA)
        return found

    def so_far(
        self, names: Sequence[str | None], fixed: Mapping[str | None, str | None] | None = None
    ) -> OverTime | None:
        """The costs of these services alone, up to the last change.

        With ``fixed``, ``fixed_cost`` is that of each one's host there, and not of its best so far.
        """
        services = {name: self.services.get(name) for name in names}
        books = {name: self._books[s] for name, s in services.items() if s and s in self._books}
        if not (steps := math.fsum(each.steps for each in books.values())):
            return None
        slots = None if self._plan is None else self._plan.rules.slots
        found = over_time([b.timed for b in books.values()], steps, list(self._number), slots=slots)
        if fixed is not None:
            cost = math.fsum(self._cost_at(fixed[name], b) for name, b in books.items() if b.steps)
            found.fixed_cost = cost / steps if cost < math.inf else None
        return found

    def fixed_hosts(self) -> dict[str | None, str | None]:
        """Each service's best node to have stayed at, up to the last change."""
        found = {name: self.so_far([name]) for name in self.services}
        return {name: each.fixed_host if each else None for name, each in found.items()}

    def _cost_at(self, host: str | None, books: "_Books") -> float:
        assert self._moves is not None
        if host is None:
            return math.inf
        return float(books.timed.fixed[self._moves.place[self._number[host]]])

    def _take_world(self, service: ServiceHistory, world: events.World) -> None:
        before, service.world = service.world, world
        self._number = self._number or {node: n for n, node in enumerate(world.demand)}
        if self._traced:
            playing = any(_step_of(each.world) is not None for each in self.services.values())
            self._now = world.t if playing else None
        new_step = _step_of(world) not in (None, _step_of(before))
        if new_step and self._is_counting(service) and service.cost is not None:
            self._books[service].begin_step(self._costs(world), service.share)
            self._whole_steps += service.share

    def _is_counting(self, service: ServiceHistory) -> bool:
        return self._now is not None and self._open_books(service)

    def _open_books(self, service: ServiceHistory) -> bool:
        """They begin where the service is when time starts to count."""
        if service not in self._books and service.host is not None and self._number:
            self._moves = self._moves or Moves(range(len(self._number)))
            self._books[service] = _Books(self._moves, self._number[service.host])
        return service in self._books

    def _advance(self, now: float) -> None:
        if self._now is None:
            return
        seconds, self._now = max(now - self._now, 0.0), max(now, self._now)
        self._seconds += seconds
        for service in filter(self._open_books, self.services.values()):
            self._asked += seconds * service.share
            self._served += seconds * service.share * service.served
            if seconds and service.cost is not None and service.world is not None:
                weight = service.share * seconds / self._step_s
                self._books[service].timed.serve(self._costs(service.world), weight)
                self._books[service].steps += weight
                self._steps += weight

    def _costs(self, world: events.World) -> Floats:
        """A node that is down or cut off cannot have the service."""
        assert self._moves is not None
        costs = np.full(len(self._number), math.inf)
        for node in world.costs.keys() - world.daemons_down:
            costs[self._number[node]] = world.costs[node]
        return costs[list(self._moves.place)]


def history_of(plan: Plan, story: Sequence[events.Event]) -> CostHistory:
    """One that has taken these events, from ``Begin`` on. On the model a step takes a second."""
    if story and isinstance(story[0], events.Begin) and story[0].mode == "model":
        plan = replace(plan, settings=msgspec.structs.replace(plan.settings, step_length=1.0))
    history = CostHistory(plan)
    for event in story:
        history.take(event)
    return history


class _Books:
    """One service's account by the clock, and another by the model's rule."""

    def __init__(self, moves: Moves, start: int) -> None:
        self.timed, self.stepwise = Account(moves, start), Account(moves, start)
        self.steps = 0.0
        self._in_this_step: list[int] = []

    def move(self, target: int) -> None:
        self.timed.move(target)
        self._in_this_step.append(target)

    def begin_step(self, costs: Floats, share: float) -> None:
        while self._in_this_step:
            self.stepwise.move(self._in_this_step.pop(0))
        self.stepwise.serve(costs, share)


def _step_of(world: events.World | None) -> int | None:
    return world.trace_step if world is not None and isinstance(world.trace_step, int) else None


def _mean(weighted: Sequence[tuple[float, float]]) -> float:
    return math.fsum(w * value for w, value in weighted) / math.fsum(w for w, _ in weighted)
