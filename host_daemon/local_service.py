"""A node's part in one service: its client, its share of the search, and perhaps a copy."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec

from host_daemon import control
from host_daemon.demand_view import Arrivals, DemandView
from host_daemon.meter import Meter
from host_daemon.running import Tasks
from host_daemon.search import effects as search
from host_daemon.search.machine import SearchMachine
from host_daemon.searcher import Local, Searcher
from host_daemon.service import effects
from host_daemon.service.io import Replication
from host_daemon.service.machine import Machine
from host_daemon.service.messages import LogEntry
from host_daemon.service.store import Store
from host_daemon.slots import NodeSlots
from host_daemon.workload import Workload
from traffic_gen.client import SHORTEST_TIMEOUT, Client
from traffic_gen.client_sockets import ClientSockets
from traffic_gen.requests import StoreSummary

STANDBY_CANDIDATES = 8
ATTACH_AGAIN_AFTER = 0.5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Shared:
    """What a node has once, for all its services."""

    config: control.DaemonConfig
    tell: Callable[[control.Notice], None]
    tasks: Tasks
    ignored: Counter[str]
    meter: Meter
    arrivals: Arrivals
    client_sockets: ClientSockets
    searcher: Searcher
    replication: Replication
    workload: Workload
    slots: NodeSlots | None
    """``None`` if there is no limit."""

    def close(self) -> None:
        sockets = self.arrivals, self.client_sockets, self.searcher, self.replication, self.workload
        for part in sockets:
            part.close()


class LocalService:
    """Passes what each of its two machines asks for to the other, the client and the harness."""

    def __init__(self, number: int, shared: Shared) -> None:
        self.number = number
        self._shared = shared
        config, workload = shared.config, shared.workload
        self.client = Client(
            shared.client_sockets,
            config.seed,
            config.incarnation,
            timeout_s=config.search.timeout_s,
            flows=config.flows,
            poisson=config.poisson,
            # A burst waits for its last answer, and so for every lost request.
            shortest_timeout=(config.search.burst and config.search.resend_s) or SHORTEST_TIMEOUT,
            service=number,
        )
        view = DemandView(
            number, shared.meter, shared.arrivals, lambda: workload.originated(self.client)
        )
        seat = None if shared.slots is None else shared.slots.seats[number]
        priced = msgspec.structs.replace(
            config.search, price=config.prices[number] if config.prices else 0.0
        )
        self.search = SearchMachine(priced, view, seat)
        self.replica = Machine(
            effects.Context(
                config.search.node,
                config.standby,
                self._standby_candidates,
                Store.restore,
                attaches=workload.attaches,
                ignored=shared.ignored,
            ),
            seat,
        )
        shared.searcher.add(self.search, self._for_the_search)
        shared.replication.add(self.replica, self._for_the_replica)
        self._attached: asyncio.Queue[control.Attached] | None = None
        self._burst: asyncio.Task[None] | None = None

    def obey(self, command: control.ServiceCommand) -> None:
        shared, leader = self._shared, self.search.leader
        match command:
            case control.Create():
                store = shared.workload.create(command.state_bytes)
                self.replica.create(command.epoch, store, self._standby_candidates())
                shared.replication.advance(self.number)
            case control.SetRate():
                self.client.set_rate(command.rate)
            case control.Prepared():
                self.replica.prepared(command.target, command.error)
                shared.replication.advance(self.number)
            case control.Attached() if self._attached is not None:
                self._attached.put_nowait(command)
            case control.StartSearch() if leader is not None:
                leader.want_search()
            case control.GoAhead() if leader is not None:
                leader.go_ahead = True
            case control.MoveTo() if leader is not None and not leader.handing_over:
                leader.move(command.node)
            case control.MoveTo():
                self._tell(control.HandoverFailed("another hand-over is under way", busy=True))
        shared.searcher.advance(self.number)

    def configure(self, command: control.Configure) -> None:
        changes = msgspec.structs.asdict(command)
        del changes["links"]
        self.search.config = msgspec.structs.replace(self.search.config, **changes)
        self.client.timeout_s = command.timeout_s
        self._shared.searcher.advance(self.number)

    def serve(self, requests: Sequence[tuple[LogEntry, float]]) -> None:
        for request, seen_at in requests:
            self.replica.on_request(request, seen_at)
        self._shared.replication.advance(self.number)

    def summary(self) -> StoreSummary | None:
        """Of the store, if this node serves it."""
        if (primary := self.replica.primary) is None:
            return None
        assert isinstance(primary.replica.store, Store)
        return primary.replica.store.summary()

    def progress(self, step: str) -> None:
        self._tell(control.Progress(step, asyncio.get_running_loop().time()))

    def _for_the_search(self, effect: Local) -> None:
        shared = self._shared
        match effect:
            case search.Mark():
                self.client.set_mark(effect.colour, effect.until)
                shared.workload.mark(effect.colour)
            case search.Burst():
                if self._burst is not None:
                    self._burst.cancel()
                self._burst = shared.tasks.spawn(self._send_burst(effect))
            case search.HandOver():
                self.replica.hand_over(
                    effect.target, effect.standbys, effect.search_state, effect.partner
                )
                shared.replication.advance_soon(self.number)
            case search.PreferStandbys():
                self.replica.prefer_standbys(effect.nodes)
                shared.replication.advance_soon(self.number)
            case _:
                self._tell(effect)

    def _for_the_replica(self, effect: effects.Local) -> None:
        shared = self._shared
        match effect:
            case effects.Answer():
                shared.workload.answer(self.number, effect)
            case effects.Prepare():
                self._tell(control.PrepareMove(effect.target))
            case effects.Attach():
                shared.tasks.spawn(self._attach(effect.epoch))
            case effects.Hosting():
                primary = self.replica.primary
                standby = None if primary is None else primary.standby
                self._tell(control.Hosting(effect.epoch, effect.reason, standby))
                takeover = effect.reason == "takeover"
                self.search.keeper.standby_is(standby)
                self.search.hosting(effect.epoch, effect.search_state, takeover=takeover)
                shared.searcher.advance(self.number)
            case effects.Released():
                self.search.released()
            case effects.StandbyChanged():
                self._tell(control.StandbyIs(effect.node))
                self.search.keeper.standby_is(effect.node)
                asyncio.get_running_loop().call_soon(shared.searcher.advance, self.number)
            case effects.HandoverFailed():
                self._tell(control.HandoverFailed(effect.why))
                if self.search.leader is not None:
                    self.search.leader.handover_failed(effect.why, full=effect.full)
                    asyncio.get_running_loop().call_soon(shared.searcher.advance, self.number)
            case effects.Gap():
                self._tell(control.Gap(1000 * effect.seconds))
            case effects.Progress():
                self.progress(effect.step)

    def _standby_candidates(self) -> Sequence[int]:
        """Neighbours first, then any other node that may host."""
        config = self._shared.config
        hosts = config.search.candidates
        near = [n for n in self._shared.meter.neighbours() if n in hosts]
        if (ranks := config.search.rules.ranks) is not None:
            near.sort(key=ranks.__getitem__)
        nodes = dict.fromkeys([*near[:STANDBY_CANDIDATES], *hosts[:STANDBY_CANDIDATES]])
        return [n for n in nodes if n != config.search.node]

    async def _send_burst(self, burst: search.Burst) -> None:
        await self.client.burst(burst.window, burst.round.colour)
        self.search.burst_sent(burst.round)
        self._shared.searcher.advance(self.number)

    async def _attach(self, epoch: int) -> None:
        """Have the harness bring the user's server here, for as long as this node is its host."""
        while (primary := self.replica.primary) is not None and primary.arrival.epoch == epoch:
            self._attached = asyncio.Queue()  # with no answer to an earlier question
            self._tell(control.AttachHere())
            if not (error := (await self._attached.get()).error):
                self.replica.attached(epoch)
                self._shared.replication.advance(self.number)
                return
            log.error("could not attach the service, so trying again: %s", error)
            await asyncio.sleep(ATTACH_AGAIN_AFTER)

    def _tell(self, notice: control.ServiceNotice) -> None:
        notice.service = self.number
        self._shared.tell(notice)
