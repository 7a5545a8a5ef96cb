"""Every node's part in a round: pass the advertisement on, mark, report, and answer orders."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from host_daemon.messages import (
    Advertisement,
    Answer,
    BurstSent,
    Change,
    Cost,
    CostOrder,
    Distances,
    Order,
    PathReport,
    Poll,
    Report,
    RoundId,
    TenantOrder,
    Tenants,
)
from host_daemon.search.config import SearchConfig
from host_daemon.search.effects import Burst, Effect, Mark, Measure, Send
from host_daemon.search.waiting import SlotWatch
from host_daemon.slots import Seat

WATCH_EVERY = 1.0
"""Seconds between a node's looks at its own demand and links, in a continuous lab."""


class Counts(NamedTuple):
    own: int
    forwarded: dict[int, int]
    delivered: int


class Router(Protocol):
    """What a node can read off its own router."""

    def neighbours(self) -> Sequence[int]:
        """Those whose link is up."""

    def counts(self, colour: int) -> Counts:
        """The requests of one colour since it was cleared."""

    def clear(self, colour: int) -> None: ...

    def originated(self) -> int:
        """All requests that this node has ever had to send."""

    def arrivals(self) -> Mapping[int, int]:
        """By origin, the requests delivered here since the last call. Retries are left out."""

    def inflow(self) -> Mapping[int, int]:
        """The same since the first call: by the neighbour that sent them, or this node."""


class Participant:
    def __init__(
        self,
        config: SearchConfig,
        router: Router,
        start: Callable[[Advertisement, float], Mark | Burst],
        out: list[Effect],
        ignored: Counter[str],
        seat: Seat | None = None,
    ) -> None:
        self.seat = seat
        self.slots = None if seat is None else SlotWatch(seat, out)
        self.config = config
        self._router = router
        self._start = start
        self._out = out
        self._ignored = ignored
        self.advertisement: Advertisement | None = None
        self._hops = 0
        self._polled = self._bursting = False
        self._answers: dict[int, Answer | None] = {}
        self._joined_at = 0.0
        self._mark_until = self._report_at = self._watch_at = math.inf
        self._last_look = (0.0, 0)
        self._usual_rate: float | None = None
        self._usual_neighbours: Sequence[int] = ()
        self._changed = False

    @property
    def deadline(self) -> float:
        due = min(self._mark_until, self._report_at, self._watch_at)
        return due if self.slots is None else min(due, self.slots.deadline)

    def on_advertisement(self, sender: int, message: Advertisement, now: float) -> None:
        if self._is_stale(message.round):
            return
        if self.advertisement is not None and message.round == self.advertisement.round:
            nearer, self._hops = message.hops < self._hops, min(self._hops, message.hops)
            # Paths name no neighbours for the host to poll, so all in a radius must learn it.
            by_path = self.config.rules.source_of_loads == "path"
            if not (nearer and by_path and message.hops < (message.radius or 0)):
                return
        else:
            self._join(message, now)
        onward = Advertisement(
            message.round, message.host, message.window, message.radius, message.hops + 1
        )
        self._out += [Send(n, onward) for n in self._usual_neighbours if n != sender]

    def on_poll(self, sender: int, poll: Poll, now: float) -> None:
        """A poll stands in for an advertisement that was lost."""
        if self._is_stale(poll.round):
            return
        far = self.config.nodes
        advertisement = Advertisement(poll.round, sender, poll.window, poll.radius, far)
        self.on_advertisement(sender, advertisement, now)
        self._polled = True
        if self._report_at == math.inf and not self._bursting:
            self._report()

    def burst_sent(self, round_id: RoundId) -> None:
        if self.advertisement is not None and round_id == self.advertisement.round:
            self._bursting = False
            self._router.clear(3 - round_id.colour)
            if self._polled:
                self._report()
            else:
                self._out.append(Send(self.advertisement.host, BurstSent(round_id)))

    def on_order(self, sender: int, order: Order) -> None:
        if self.advertisement is None or order.round != self.advertisement.round:
            self._ignored["stale"] += 1
        elif order.query not in self._answers:
            self._answers[order.query] = None
            self._out.append(Measure(order, self._targets(order), self._joined_at))
        elif (answer := self._answers[order.query]) is not None:
            self._out.append(Send(sender, answer))

    def measured(self, order: Order, distances: Mapping[int, float]) -> None:
        if self.advertisement is None or order.round != self.advertisement.round:
            return
        answer: Answer
        if isinstance(order, TenantOrder):
            tenants = [] if self.slots is None else self.slots.tenants(distances)
            answer = Tenants(order.round, order.query, tenants)
        elif isinstance(order, CostOrder):
            cost = math.fsum(share * distances[v] for v, share in order.demand.items() if share)
            answer = Cost(order.round, order.query, cost)
        else:
            answer = Distances(order.round, order.query, dict(distances))
        self._answers[order.query] = answer
        self._out.append(Send(self.advertisement.host, answer))

    def advance(self, now: float) -> None:
        if (advertisement := self.advertisement) is None:
            return
        if now >= self._mark_until:
            self._mark_until = math.inf
            self._out.append(Mark(0))
            # If the rate changed within the window, the round has counted a mixture.
            self._compare(self._rate_since_last_look(now), advertisement.window)
            # Stragglers of an abandoned round may have come after the advertisement.
            self._router.clear(3 - advertisement.round.colour)
        if now >= self._report_at:
            self._report_at = math.inf
            if self._polled or advertisement.radius is None or self._hops <= advertisement.radius:
                self._report()
        if now >= self._watch_at:
            self._watch(advertisement, now)
        if self.slots is not None:
            self.slots.advance(advertisement, now)

    def report(self) -> Report:
        assert self.advertisement is not None
        round_id = self.advertisement.round
        own, forwarded, delivered = self._router.counts(round_id.colour)
        up = self._router.neighbours()
        forwarded = dict.fromkeys(up, 0) | {n: sent for n, sent in forwarded.items() if sent}
        full = self.slots is not None and self.slots.report()
        may_host = self.config.node in self.config.candidates
        return Report(round_id, own, forwarded, delivered, may_host, full)

    def arrivals(self) -> Mapping[int, int]:
        return self._router.arrivals()

    def inflow(self) -> Mapping[int, int]:
        return self._router.inflow()

    def _targets(self, order: Order) -> Sequence[int]:
        if isinstance(order, TenantOrder):
            offers = {} if self.slots is None else self.slots.offer()
            return sorted({node for offer in offers.values() for node in offer.demand})
        return list(order.demand) if isinstance(order, CostOrder) else order.targets

    def _is_stale(self, round_id: RoundId) -> bool:
        stale = self.advertisement is not None and round_id < self.advertisement.round
        if stale:
            self._ignored["stale"] += 1
        return stale

    def _join(self, advertisement: Advertisement, now: float) -> None:
        """Start a round. Its colour was cleared in the last one, so early requests count too."""
        last, colour = self.advertisement, advertisement.round.colour
        if last is not None and last.round.serial != advertisement.round.serial - 1:
            self._router.clear(colour)
        self._router.clear(3 - colour)
        self.advertisement = advertisement
        self._hops = advertisement.hops
        self._polled = self._changed = False
        self._answers, self._joined_at = {}, now
        if self.slots is not None:
            self.slots.forget()
        self._usual_neighbours = self._router.neighbours()
        self._rate_since_last_look(now)
        sample = self._start(advertisement, now) if advertisement.window else Mark(0)
        self._out.append(sample)
        self._bursting = isinstance(sample, Burst)
        self._mark_until = sample.until if isinstance(sample, Mark) else math.inf
        self._report_at = self._mark_until + self.config.timeout_s / 2
        if self.config.continuous:
            self._watch_at = now + advertisement.window + WATCH_EVERY

    def _report(self) -> None:
        assert self.advertisement is not None
        host, counts = self.advertisement.host, self.report()
        report: Report | PathReport = counts
        if self.config.rules.source_of_loads == "path" and host != self.config.node:
            transit = max(sum(counts.forwarded.values()) - counts.own, 0)
            report = PathReport(counts.round, counts.own, transit, [self.config.node], counts.full)
        self._out.append(Send(host, report))

    def _rate_since_last_look(self, now: float) -> float:
        (then, before), count = self._last_look, self._router.originated()
        self._last_look = now, count
        return (count - before) / (now - then) if now > then else 0.0

    def _watch(self, advertisement: Advertisement, now: float) -> None:
        """Tell the host of a change, and keep telling it until a new round begins."""
        # All the node's services look at once, which wakes it once, and other nodes at other times.
        turn = self.config.node / self.config.nodes
        self._watch_at = (math.floor(now / WATCH_EVERY - turn + 1.9) + turn) * WATCH_EVERY
        self._compare(self._rate_since_last_look(now), WATCH_EVERY)
        self._changed |= self._router.neighbours() != self._usual_neighbours
        if self._changed:
            self._out.append(Send(advertisement.host, Change(advertisement.round)))

    def _compare(self, rate: float, seconds: float) -> None:
        """The usual rate moves only with a change, so that small steps add up to one."""
        if self._usual_rate is None:
            self._usual_rate = rate
        larger = max(rate, self._usual_rate) * seconds
        # A third of the count, and three standard deviations of a Poisson count.
        if abs(rate - self._usual_rate) * seconds > larger / 3 + 3 * math.sqrt(larger) + 2:
            self._changed, self._usual_rate = True, rate
