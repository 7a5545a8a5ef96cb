"""The host's part: when to search, one round after another, and the hand-over between them."""

import dataclasses
import math
from collections.abc import Sequence

import msgspec

from cdsma.decision import Decision
from cdsma.errors import RunError
from cdsma.moment import Moment
from cdsma.reports import as_shares, reported_demand
from cdsma.view import REPEAT_MARGIN
from host_daemon.messages import Advertisement, RoundId
from host_daemon.search.effects import Counted, Ended, Entered, HandOver, PreferStandbys
from host_daemon.search.keeping import Keeper
from host_daemon.search.ledger import Loads
from host_daemon.search.outbox import Outbox, Steps
from host_daemon.search.round import ActiveRound
from host_daemon.search.rounds import new_round
from host_daemon.search.watch import DemandWatch
from host_daemon.slots import Swap

MEASUREMENTS = 3
"""How often a round is measured before reports that do not add up are used as they are."""
NO_MOVE = 1.0
FIRST_RETRY, LONGEST_RETRY = 2.0, 60.0
"""Seconds from a failed hand-over to the next search. They double with each failure in a row."""
LONGEST_GLANCE = 2.0
"""Seconds that the first search waits, to see whether few nodes send."""
INTO_THE_STEP = 0.05
"""Seconds after which a policy that keeps time is asked again."""
MOST_REFUSALS = 8
"""By full nodes, before a round is measured anew."""
REUSE_FOR = 60.0
"""Seconds for which a round's loads will do, when a slot comes free."""
FREE_EXCHANGES, EXCHANGE_MARGIN = 4, 0.005
"""When other services keep displacing one, its moves must save more each time after the first
few. Otherwise two could exchange places for ever, on nothing but the noise in their counts."""


class SearchState(msgspec.Struct):
    """What a search carries from host to host."""

    serial: int = 0
    visited: list[int] = []
    """Empty when no search is under way."""
    margin: float = 0.0
    silent: list[int] = []
    reopened: bool = False
    """The last search asked for this one."""
    going_back: bool = False
    """The hand-over under way is to a host that the search has had, and is its last."""
    for_others: bool = False
    """Only other services gave cause for this search."""
    displaced: int = 0
    """How often it has made way since its last search for its own sake."""
    own_margin: float = 0.0
    """That search's."""
    memory: bytes = b""
    """The policy's."""
    next_step: int | None = None
    """When to search again, if the policy keeps time."""
    window: float | None = None
    """As it was last fitted to the users."""


class Leader:
    """Exists while this node has the service."""

    def __init__(
        self, outbox: Outbox, keeper: Keeper, epoch: int, search_state: SearchState, *, search: bool
    ) -> None:
        self._outbox = outbox
        self._epoch = epoch
        self._state = search_state
        heard = outbox.participant.advertisement
        if heard is not None:
            search_state.serial = max(search_state.serial, heard.round.serial)
        self._keeper = keeper
        self._remember(search_state.memory)
        self.round: ActiveRound | None = None
        self.go_ahead = False
        self.handing_over = False
        self._wanted = search
        self._afresh = self._interrupted = False
        self._move_to: int | None = None
        self._handover_error: str | None = None
        self._settled_on: Loads | None = None
        self._standby: int | None = None
        self._seat = outbox.participant.seat
        self._better: Sequence[int] = ()
        """The full nodes that the last decision would have gone to."""
        self._refused = self._no_way_out = False
        self._time = 0.0
        """In steps, when the last round began to count."""
        self._retry_at, self._retry_after = math.inf, FIRST_RETRY
        self._watch = DemandWatch(outbox.config, outbox.participant.arrivals)
        self._steps = self._lead()
        self.deadline = 0.0

    def advance(self) -> None:
        if self._seat is not None and self._seat.swap is not None and not self.handing_over:
            self._steps = self._make_way(self._seat.swap)
        self._watch.advance(self._outbox.now)
        self.deadline = min(next(self._steps), self._watch.deadline)

    def want_search(self) -> None:
        """Search as soon as possible, and decide anew even if the loads are as they were."""
        self._wanted = self._afresh = True

    def move(self, target: int) -> None:
        """Hand over on the user's word, which ends any search."""
        assert not self.handing_over
        self._interrupted = bool(self._state.visited) or self._wanted
        if self._state.visited:
            self._end()
        self._move_to = target
        self._wanted = False
        self._steps = self._lead()

    def handover_failed(self, why: str, *, full: bool = False) -> None:
        self._handover_error, self._refused = why, full
        self.handing_over = False

    def _lead(self) -> Steps[None]:
        outbox, state = self._outbox, self._state
        config = outbox.config
        if state.going_back:
            self._end()
        if not (state.visited or self._wanted or self._move_to is not None) and state.serial:
            if config.rules.source_of_loads != "links":
                # Nodes must know whom to tell of a change.
                announcement = Advertisement(self._next_round(), config.node, 0.0, None, 0)
                outbox.participant.on_advertisement(config.node, announcement, outbox.now)
            self._watch_from_now()
        if state.visited:
            yield from outbox.pause()
        while True:
            if self._move_to is not None:
                target, self._move_to = self._move_to, None
                yield from self._hand_over(target, [config.node])
                if self._interrupted:
                    self._try_again_later()
            elif state.visited:
                try:
                    yield from self._one_round()
                except RunError as error:
                    self._better, self._no_way_out = (), self._crowded
                    self._end(str(error), failed=True)
            else:
                idle = config.interval if config.continuous and config.interval else math.inf
                idle = min(idle, min(self._retry_at, self._next_step_at()) - outbox.now)
                yield from outbox.wait(
                    idle, lambda: self._wanted or self._watch.shifted or self._slots_changed()
                )
                timed = (
                    self._retry_at < math.inf or self._next_step_at() <= outbox.now + INTO_THE_STEP
                )
                if self._watch.shifted or timed:
                    self.want_search()
                self._retry_at = math.inf
                self._begin(for_others=self._slots_changed() and not self._wanted)

    def _next_step_at(self) -> float:
        clock, step = self._outbox.config.clock, self._state.next_step
        return math.inf if clock is None or step is None else clock.at(step) + INTO_THE_STEP

    def _begin(self, *, for_others: bool) -> None:
        state = self._state
        state.visited = [self._outbox.config.node]
        state.for_others = for_others
        if for_others:
            state.margin = state.own_margin + EXCHANGE_MARGIN * max(
                state.displaced - FREE_EXCHANGES, 0
            )
            self._afresh = True
        else:
            state.displaced, state.own_margin = 0, state.margin

    def _slots_changed(self) -> bool:
        """Whether a node that it wanted has changed, or its own has come to have too many."""
        self._no_way_out &= self._crowded
        if self._crowded and not self._no_way_out:
            return True
        return self.round is not None and not self.round.vacancies.isdisjoint(self._better)

    @property
    def _crowded(self) -> bool:
        return self._seat is not None and self._seat.crowded

    def _make_way(self, swap: Swap) -> Steps[None]:
        """Go where another service comes from, and search there: or here, should that fail."""
        outbox, state = self._outbox, self._state
        state.displaced, self._better = state.displaced + 1, ()
        self._begin(for_others=True)
        state.visited, state.going_back, self._move_to = [swap.node], False, None
        outbox.effects.append(Entered(1, "handover", [swap.node]))
        yield from self._hand_over(swap.node, [outbox.config.node], swap.partner)
        state.visited = [outbox.config.node]
        yield from self._lead()

    def _one_round(self) -> Steps[None]:
        outbox, state = self._outbox, self._state
        number = len(state.visited)
        if outbox.config.step:
            self.go_ahead = False
            outbox.effects.append(Entered(number, "waiting"))
            yield from outbox.wait(math.inf, lambda: self.go_ahead or not outbox.config.step)
        if (this_round := self._round_to_reuse()) is None:
            this_round, loads = yield from self._measure(number)
        else:
            self._settled_on, self._afresh = None, False
            yield from this_round.look_again()
            loads = self._tell_counts(this_round, balanced=True)
        if state.next_step is not None:
            state.next_step = math.floor(self._time) + 1
        if not (loads.total or self._crowded):
            self._better = ()
            self._end("No request was counted, so there was nothing to decide by.")
            return

        # While the loads are the ones it settled on, a new decision could differ only by noise.
        steady = self._settled_on is not None and not loads.differs_from(self._settled_on)
        moment = Moment(self._time, outbox.config.price, state.memory)
        rules = dataclasses.replace(
            outbox.config.rules, margin=NO_MOVE if steady else state.margin, moment=moment
        )
        if self._settled_on is not None and not steady:
            self._watch_from_now()
        if this_round.radius is None:
            rules = dataclasses.replace(rules, radius=None)
        if self._seat is not None and loads.total and not steady:
            host = outbox.config.node
            demand = reported_demand(host, as_shares(host, this_round.ledger.for_decision()))
            self._seat.publish(this_round.rate, demand, news=not state.for_others)
        # A search does not go back. One that was reopened may, once, and ends with that move.
        barred = [outbox.config.node] if state.reopened else list(state.visited)
        self._better = ()
        for _ in range(MOST_REFUSALS):
            decision = yield from this_round.decide(barred, rules)
            state.next_step = None if decision.memory is None else math.floor(self._time) + 1
            if decision.memory is not None:
                self._remember(decision.memory)
            if decision.target is None:
                self._stay(decision, None if steady else loads)
                return
            why = yield from self._go(decision, decision.target)
            if not self._refused:
                self._end(f"The hand-over failed, so the service stays: {why}")
                self._try_again_later()
                return
            yield from this_round.ask_about_slots(decision.target)
            self._tell_counts(this_round, balanced=True)

    def _round_to_reuse(self) -> ActiveRound | None:
        """The last, if it is recent and the search is only for the sake of a slot."""
        last, outbox, better = self.round, self._outbox, self._better
        if last is None or last.vacancies.isdisjoint(better) or self._wanted or self._crowded:
            return None
        recent = outbox.now - last.began < outbox.config.window + REUSE_FOR
        return last if recent and self._state.for_others else None

    def _remember(self, memory: bytes) -> None:
        self._state.memory = memory
        self._keeper.remember(RoundId(self._epoch, self._state.serial), memory)

    def _stay(self, decision: Decision, loads: Loads | None) -> None:
        """``loads`` are those that it settles on, unless they were as before."""
        state = self._state
        reopen = self._outbox.config.continuous and not state.reopened and self._regrets(decision)
        self._better = decision.wanted
        if loads is not None:
            self._settled_on = loads
            self._prefer_standbys(decision.standbys)
        if self._crowded and self.round is not None and self.round.crowded:
            self._end("The host has more services than slots, and no other node has room.")
            self._try_again_later()
            return
        self._end()
        self._retry_after = FIRST_RETRY
        state.reopened = reopen
        if reopen:
            self.want_search()

    def _go(self, decision: Decision, target: int) -> Steps[str | None]:
        outbox, state = self._outbox, self._state
        outbox.effects.append(Entered(len(state.visited), "handover", [target]))
        yield from outbox.pause()
        state.going_back = target in state.visited
        state.visited.append(target)
        why = yield from self._hand_over(target, list(decision.standbys), decision.exchange)
        state.visited.pop()
        state.going_back = False
        return why

    def _try_again_later(self) -> None:
        self._no_way_out = self._crowded
        if self._outbox.config.continuous or self._crowded:
            self._retry_at = self._outbox.now + self._retry_after
            self._retry_after = min(2 * self._retry_after, LONGEST_RETRY)

    def _watch_from_now(self) -> None:
        if self._outbox.config.continuous:
            self._watch.restart(self._outbox.now)

    def _prefer_standbys(self, nodes: Sequence[int]) -> None:
        """The first choice stands while it is a candidate, since a new standby is a whole copy."""
        ranked = sorted(nodes, key=lambda node: node != self._standby)
        self._standby = next(iter(ranked), None)
        self._outbox.effects.append(PreferStandbys(ranked))

    def _regrets(self, decision: Decision) -> bool:
        """Whether a host that this search left is now cheaper, since demand has shifted."""
        here = decision.costs.get(self._outbox.config.node, math.inf)
        enough = here - REPEAT_MARGIN * abs(here)
        return any(decision.costs.get(node, math.inf) < enough for node in self._state.visited)

    def _measure(self, number: int) -> Steps[tuple[ActiveRound, Loads]]:
        outbox = self._outbox
        if not (self._watch.window or self._state.window):
            self._watch_from_now()
            glance = min(outbox.config.window / 4, LONGEST_GLANCE)
            yield from outbox.wait(glance, lambda: self._watch.window)
        left, balanced = MEASUREMENTS, False
        while left and not balanced:
            outbox.window = self._state.window = self._watch.window or self._state.window
            clock = outbox.config.clock
            self._time = 0.0 if clock is None else clock.time(outbox.now)
            if self._afresh or self._better:
                self._settled_on = None
            if self._settled_on is None:
                self._watch_from_now()
            self._wanted = self._afresh = False
            # A service that must leave looks as far as it has to.
            radius = None if self._crowded else outbox.config.rules.radius
            this = self.round = new_round(outbox, self._next_round(), number, radius)
            yield from this.measure(self._state.silent)
            self._state.silent = sorted(this.ledger.missing())
            # If many more users have come than the window was fitted to, it starts afresh.
            if (self._watch.window or 0) <= 2 * this.window:
                left, balanced = left - 1, this.is_sound()
        return this, self._tell_counts(this, balanced=balanced)

    def _tell_counts(self, this: ActiveRound, *, balanced: bool) -> Loads:
        outbox, ledger = self._outbox, this.ledger
        reports = ledger.for_decision()
        loads = Loads(
            total=ledger.reports[outbox.config.node].load,
            counts={report.node: int(report.load) for report in reports},
        )
        links = [(r.node, hop, int(sent)) for r in reports for hop, sent in r.forwarded.items()]
        outbox.effects.append(
            Counted(
                loads.total,
                loads.counts,
                links,
                self._state.silent,
                balanced,
                ledger.lost(),
                this.window,
            )
        )
        return loads

    def _hand_over(
        self, target: int, standbys: list[int], partner: int | None = None
    ) -> Steps[str | None]:
        """Returns only if the hand-over failed, since a leader ends when its node is released."""
        self._handover_error = None
        self.handing_over = True
        state = msgspec.msgpack.encode(self._state)
        self._outbox.effects.append(HandOver(target, standbys, state, partner))
        yield from self._outbox.wait(math.inf, lambda: self._handover_error is not None)
        return self._handover_error

    def _end(self, problem: str | None = None, *, failed: bool = False) -> None:
        self._outbox.effects.append(Ended(len(self._state.visited) - 1, problem, failed))
        self._state.visited = []
        self._state.reopened = self._state.going_back = False
        self._state.margin = REPEAT_MARGIN

    def _next_round(self) -> RoundId:
        self._state.serial += 1
        return RoundId(self._epoch, self._state.serial)
