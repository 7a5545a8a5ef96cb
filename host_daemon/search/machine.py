"""One node's whole part in the search: messages and the time in, effects and a deadline out."""

import math
from collections import Counter
from collections.abc import Mapping

import msgspec

from cdsma.view import REPEAT_MARGIN
from host_daemon import messages
from host_daemon.search.config import SearchConfig
from host_daemon.search.effects import Effect, Send
from host_daemon.search.keeping import Keeper
from host_daemon.search.leader import Leader, SearchState
from host_daemon.search.outbox import Outbox
from host_daemon.search.participant import Participant, Router
from host_daemon.search.sampling import sampling_of
from host_daemon.slots import Seat


class SearchMachine:
    """Call ``advance`` after any other call and at ``deadline``, and carry out its effects."""

    def __init__(self, config: SearchConfig, router: Router, seat: Seat | None = None) -> None:
        self.ignored: Counter[str] = Counter()
        self._out: list[Effect] = []
        start = sampling_of(config).start
        self._participant = Participant(config, router, start, self._out, self.ignored, seat)
        self._outbox = Outbox(config, self._participant, self._out)
        self.keeper = Keeper(self._outbox)
        self.leader: Leader | None = None

    @property
    def config(self) -> SearchConfig:
        return self._outbox.config

    @config.setter
    def config(self, config: SearchConfig) -> None:
        self._outbox.config = self._participant.config = config

    @property
    def deadline(self) -> float:
        leading = min(self.leader.deadline, self.keeper.deadline) if self.leader else math.inf
        return min(self._participant.deadline, leading)

    def hosting(self, epoch: int, search_state: bytes, *, takeover: bool = False) -> None:
        """This node now has the service. A search that came with it goes on."""
        state = (
            msgspec.msgpack.decode(search_state, type=SearchState)
            if search_state
            else SearchState()
        )
        if takeover:
            state.margin, state.memory = REPEAT_MARGIN, self.keeper.memory
        self.leader = Leader(
            self._outbox, self.keeper, epoch, state, search=takeover and self.config.continuous
        )

    def released(self) -> None:
        self.leader = None
        if (seat := self._participant.seat) is not None:
            seat.offer = seat.swap = None

    def receive(self, sender: int, data: bytes, now: float) -> None:
        message = messages.decode(data)
        if message is None or not self._names_real_nodes(sender, message):
            self.ignored["malformed"] += 1
        else:
            self._handle(sender, message, now)

    def burst_sent(self, round_id: messages.RoundId) -> None:
        self._participant.burst_sent(round_id)

    def measured(self, order: messages.Order, distances: Mapping[int, float]) -> None:
        self._participant.measured(order, distances)

    def advance(self, now: float) -> list[Effect]:
        self._outbox.now = now
        effects: list[Effect] = []
        while True:
            self._participant.advance(now)
            if self.leader is not None:
                self.leader.advance()
                self.keeper.advance()
            if not self._out:
                return effects
            batch = self._out.copy()
            self._out.clear()
            for effect in batch:
                if isinstance(effect, Send) and effect.node == self.config.node:
                    self._handle(effect.node, effect.message, now)
                else:
                    effects.append(effect)

    def _handle(self, sender: int, message: messages.Message, now: float) -> None:
        leader = self.leader
        if isinstance(message, messages.Advertisement):
            self._participant.on_advertisement(sender, message, now)
        elif isinstance(message, messages.Poll):
            self._participant.on_poll(sender, message, now)
        elif isinstance(message, messages.Order):
            self._participant.on_order(sender, message)
        elif isinstance(message, messages.Keep):
            self.keeper.on_keep(sender, message)
        elif isinstance(message, messages.Kept):
            self.keeper.on_kept(sender, message)
        elif isinstance(message, messages.Vacancy):
            self._out.append(Send(sender, messages.Noted(message.round)))
            if leader is not None and leader.round is not None and message.round == leader.round.id:
                leader.round.vacancies.add(sender)
        elif isinstance(message, messages.Noted):
            if self._participant.slots is not None and self._is_now(message):
                self._participant.slots.noted()
        elif leader is not None and isinstance(message, messages.Change) and self._is_now(message):
            leader.want_search()
        elif leader is None or leader.round is None or message.round != leader.round.id:
            self.ignored["stale"] += 1
        elif isinstance(message, messages.Report | messages.PathReport):
            leader.round.on_report(sender, message)
        elif isinstance(message, messages.BurstSent):
            leader.round.done_sending.add(sender)
        elif isinstance(message, messages.Answer):
            leader.round.on_answer(sender, message)

    def _is_now(self, message: messages.Message) -> bool:
        heard = self._participant.advertisement
        return heard is not None and heard.round == message.round

    def _names_real_nodes(self, sender: int, message: messages.Message) -> bool:
        named = [sender]
        match message:
            case messages.Advertisement():
                named.append(message.host)
            case messages.Report():
                named += message.forwarded
            case messages.PathReport():
                named += message.path
            case messages.PingOrder():
                named += message.targets
            case messages.CostOrder():
                named += message.demand
            case messages.Tenants():
                named += (node for tenant in message.tenants for node in tenant.demand)
        return max(named) < self.config.nodes
