"""A run's true cost over time, beside the best fixed host's and an optimum's that moves at once."""

from collections.abc import Mapping

from cdsma.ties import tied
from testbed.record import events
from testbed.record.results import SERVICE_DATA, OverTime, Traffic


class CostHistory:
    """Takes a run's events in order. It keeps sums, so a long run costs it no memory.

    Time in which the service answers nobody has no cost, and counts only against ``served``.
    """

    def __init__(self) -> None:
        self.world: events.World | None = None
        self._health = events.Health()
        self._host: str | None = None
        self._now: float | None = None
        self._seconds = self._served = self._costed = self._cost = self._optimal = 0.0
        self._fixed: dict[str, float] | None = None
        self._moves = 0

    @property
    def cost(self) -> float | None:
        """At this moment."""
        if self.world is None or self._host is None or not self._health.serving:
            return None
        return None if self.world.optimal_cost is None else self.world.costs.get(self._host)

    @property
    def served(self) -> float:
        """At this moment. All or nothing, where the clients are the user's own."""
        served = self._health.served
        return float(self._health.serving) if served is None else served

    def take(self, event: events.Event) -> None:
        if isinstance(event, events.World | events.Placed | events.Health):
            self._advance(event.t)
        match event:
            case events.Ready():
                self._now = event.t
            case events.World():
                self.world = event
            case events.Health():
                self._health = event
            case events.Placed():
                self._host = event.host
                self._moves += event.reason in ("move", "takeover")

    def summary(self, now: float, messages: Mapping[str, Traffic]) -> OverTime | None:
        self._advance(now)
        if not self._costed:
            return None
        fixed = {node: total / self._costed for node, total in (self._fixed or {}).items()}
        least = min(fixed.values(), default=None)
        best = [node for node, cost in fixed.items() if least is not None and tied(cost, least)]
        sizes = {kind: traffic.bytes or 0 for kind, traffic in messages.items()}
        return OverTime(
            seconds=round(self._seconds, 3),
            cost=self._cost / self._costed,
            optimal_cost=self._optimal / self._costed,
            fixed_host=next(iter(best), None),
            fixed_cost=least,
            served=round(self._served / self._seconds, 6),
            moves=self._moves,
            state_bytes=sizes.get("state", 0),
            control_bytes=sum(size for kind, size in sizes.items() if kind not in SERVICE_DATA),
        )

    def _advance(self, now: float) -> None:
        if self._now is None or now <= self._now:
            return
        seconds, self._now = now - self._now, now
        self._seconds += seconds
        self._served += seconds * self.served
        if (cost := self.cost) is None or self.world is None:
            return
        world = self.world
        self._costed += seconds
        self._cost += seconds * cost
        self._optimal += seconds * (world.optimal_cost or 0.0)
        # A node that was ever down or cut off could not have had the service throughout.
        so_far = dict.fromkeys(world.costs, 0.0) if self._fixed is None else self._fixed
        self._fixed = {
            node: total + seconds * world.costs[node]
            for node, total in so_far.items()
            if node in world.costs and node not in world.daemons_down
        }
