"""What the page cannot work out for itself: the best assignment, and a trace's means so far.

They come from the functions that make a run's result, so the page ends on the result's figures.
"""

from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from cdsma.over_time import Account, Moves
from cdsma.placement import best_assignment, mean_cost
from testbed.record import events
from testbed.record.cost_history import history_of
from testbed.record.results import OverTime
from testbed.spec.plan import Plan, model_of


class Means(msgspec.Struct):
    """Keys of ``over_time``, for the steps so far. ``fixed`` is at the whole trace's best host."""

    cost: float
    move_cost: float
    moves: int
    fixed: float | None
    offline: float | None


class ServiceScore(msgspec.Struct):
    fixed_host: str | None
    means: Means | None


class Score(msgspec.Struct, kw_only=True, tag_field="type", tag="score"):
    """An event of the page alone. It follows each change of the truth."""

    t: float
    best: float | None
    """The cost of the best assignment."""
    means: Means | None = None
    services: list[ServiceScore] = []
    """In a trace, one for each."""


def needs_scores(begin: events.Begin) -> bool:
    return bool(begin.services or begin.settings.get("trace"))


def service_keys(begin: events.Begin) -> Sequence[str | None]:
    """What the events call each service. A lone one has no name there."""
    return begin.services if isinstance(begin.services, list) else [None]


class Scorer:
    """Takes a run's events in order, after ``begin``."""

    def __init__(self, plan: Plan, begin: events.Begin, fixed: Sequence[str | None]) -> None:
        self._slots = plan.rules.slots
        self._history = history_of(plan, [begin])
        self._names = service_keys(begin)
        self._fixed = dict(zip(self._names, fixed, strict=False))
        self._scores_moves = bool(fixed) and begin.mode == "packets"  # a step may last a while
        self._changed: dict[str | None, float] = {}

    @property
    def due(self) -> bool:
        """Whether the truth has changed since the last score."""
        return bool(self._changed)

    def take(self, event: events.Event) -> Score | None:
        """Returns the score that belongs before ``event``, if that ends a row of worlds."""
        in_row = isinstance(event, events.World) and (event.service or None) not in self._changed
        score = self.score() if self.due and not in_row else None
        self._history.take(event)
        moved = isinstance(event, events.Placed) and event.reason in ("move", "takeover")
        if isinstance(event, events.World) or (moved and self._scores_moves):
            self._changed[getattr(event, "service", None) or None] = event.t
        return score

    def score(self) -> Score:
        score = Score(t=max(self._changed.values()), best=self._best())
        self._changed.clear()
        if self._fixed:
            self._add_means(score)
        return score

    def _best(self) -> float | None:
        costs, shares = [], []
        for each in self._history.services.values():
            if each.share and (world := each.world):
                down = {*world.nodes_down, *world.daemons_down}
                costs.append({node: cost for node, cost in world.costs.items() if node not in down})
                shares.append(each.share)
        if not costs or (best := best_assignment(costs, shares, self._slots)) is None:
            return None
        least = [own[node] for own, node in zip(costs, best, strict=True)]
        return mean_cost([share / sum(shares) for share in shares], least)

    def _add_means(self, score: Score) -> None:
        history = self._history
        over = history.world is not None and not isinstance(history.world.trace_step, int)
        if over and history.so_far(self._names):  # Faults or an early end can change the best.
            self._fixed |= history.fixed_hosts()
        score.means = _means(history.so_far(self._names, self._fixed))
        score.services = [
            ServiceScore(host, _means(history.so_far([name], self._fixed)))
            for name, host in self._fixed.items()
        ]


def _means(found: OverTime | None) -> Means | None:
    if found is None:
        return None
    price = found.move_cost or 0.0
    return Means(found.cost, price, found.moves, found.fixed_cost, found.offline_cost)


def with_scores(plan: Plan, run: Sequence[events.Event]) -> Iterator[events.Event | Score]:
    """A recorded run's events, with the scores among them."""
    begin = run[0]
    assert isinstance(begin, events.Begin)
    fixed = history_of(plan, run).fixed_hosts() if plan.trace else {}
    scorer = Scorer(plan, begin, [fixed.get(name) for name in service_keys(begin) if fixed])
    for event in run:
        if score := scorer.take(event):
            yield score
        yield event
    if scorer.due:
        yield scorer.score()


def fixed_in_advance(plan: Plan) -> list[str | None]:
    """Each service's best fixed host for the whole trace, on the map as it starts."""
    if (timeline := plan.timeline) is None:
        return []
    model = model_of(plan)
    total = np.zeros((len(plan.services), len(plan.graph)))
    for step in range(len(timeline)):
        total += timeline.demand(step)
    distances, hosts = model.network.distances(model.candidates), list[str | None]()
    for demand in total:
        account = Account(Moves(model.candidates), model.candidates[0])
        account.serve(distances @ demand, 1.0)
        host = account.fixed_host
        hosts.append(None if host is None else model.network.links.nodes[host])
    return hosts
