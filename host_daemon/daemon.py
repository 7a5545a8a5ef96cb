"""One node's daemon: it joins the client, the meter, the search and the service."""

import asyncio
import contextlib
import logging
import socket
from collections import Counter
from collections.abc import Coroutine, Sequence
from typing import Any

import msgspec

from cdsma.errors import RunError
from host_daemon import control, namespaces
from host_daemon.demand_view import DemandView
from host_daemon.marker import mark_requests
from host_daemon.meter import Meter
from host_daemon.search import effects
from host_daemon.searcher import Local, Searcher
from host_daemon.service import Service
from host_daemon.service.effects import Reason
from host_daemon.stopwatch import Stopwatch
from traffic_gen.client import BURST_TURNS, SHORTEST_TIMEOUT, Client

STANDBY_CANDIDATES = 8


class Daemon:
    """Also the service's listener."""

    def __init__(self, config: control.DaemonConfig, harness: socket.socket, meter: Meter) -> None:
        self._config = config
        self._node = config.search.node
        self._harness = harness
        self._meter = meter
        self._commands = control.Unframer(control.COMMANDS)
        self._tasks: set[asyncio.Task[None]] = set()
        self._attached: asyncio.Queue[control.Attached] = asyncio.Queue()
        self._marking = asyncio.Lock()
        self._burst: asyncio.Task[None] | None = None
        self.dismissed = asyncio.Event()
        with namespaces.inside(config.router_namespace):
            self._stopwatch = Stopwatch() if config.split_latency else None

        self._client = Client(
            self._node,
            config.seed,
            config.incarnation,
            timeout_s=config.search.timeout_s,
            flows=config.flows,
            poisson=config.poisson,
            # A burst waits for its last answer, and so for every lost request.
            shortest_timeout=(config.search.burst and config.search.resend_s) or SHORTEST_TIMEOUT,
        )
        originated = meter.originated if config.user_service else self._requests_due
        view = DemandView(meter, config.router_namespace, originated)
        self._searcher = Searcher(config, view, self._carry_out, self._spawn)
        self._machine = self._searcher.machine
        attach = self._attach if config.user_service else None
        self._service = Service(
            self._node,
            self,
            standby=config.standby,
            flows=config.flows,
            timed=config.split_latency,
            attach=attach,
        )
        self._links, self._deep_queues = config.links, False
        self._fit_to_queues()
        self._client.start()
        self._service.start()
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(self._on_error)
        loop.add_reader(harness.fileno(), self._on_harness)
        self._tell(control.Done())

    def close(self, loop: asyncio.AbstractEventLoop) -> None:
        """Let go of all that a run has opened, once its loop has stopped."""
        while tasks := asyncio.all_tasks(loop):
            for task in tasks:
                task.cancel()
            loop.run_until_complete(asyncio.wait(tasks))
        loop.close()
        for part in (self._client, self._searcher, self._service, self._stopwatch):
            if part is not None:
                part.close()

    def hosting(self, epoch: int, reason: Reason, search_state: bytes) -> None:
        self._tell(control.Hosting(epoch, reason, self._service.standby))
        self._machine.hosting(epoch, search_state, takeover=reason == "takeover")
        self._searcher.advance()

    def released(self) -> None:
        self._machine.released()

    def standby_changed(self, node: int | None) -> None:
        self._tell(control.StandbyIs(node))

    def handover_failed(self, target: int, why: str) -> None:
        self._tell(control.HandoverFailed(why))
        if self._machine.leader is not None:
            self._machine.leader.handover_failed(why)
            asyncio.get_running_loop().call_soon(self._searcher.advance)

    def gap(self, ms: float) -> None:
        self._tell(control.Gap(ms))

    def standby_candidates(self) -> Sequence[int]:
        """Neighbours first, then any other node that may host."""
        hosts = self._config.hosts or range(self._config.search.nodes)
        near = [n for n in self._meter.neighbours() if n in hosts]
        if (ranks := self._config.search.rules.ranks) is not None:
            near.sort(key=ranks.__getitem__)
        del near[STANDBY_CANDIDATES:]
        return [n for n in dict.fromkeys([*near, *hosts[:STANDBY_CANDIDATES]]) if n != self._node]

    def prepare(self, target: int) -> None:
        self._tell(control.PrepareMove(target))

    def progress(self, step: str) -> None:
        self._tell(control.Progress(step, asyncio.get_running_loop().time()))

    def _requests_due(self) -> int:
        return self._client.counters().due

    def _carry_out(self, effect: Local) -> None:
        if isinstance(effect, effects.Mark):
            self._client.set_mark(effect.colour, effect.until)
            if self._config.user_service:
                self._spawn(self._mark_others(effect.colour))
        elif isinstance(effect, effects.Burst):
            if self._burst is not None:
                self._burst.cancel()
            self._burst = self._spawn(self._send_burst(effect))
        elif isinstance(effect, effects.HandOver):
            self._service.hand_over(effect.target, effect.standbys, effect.search_state)
        elif isinstance(effect, effects.PreferStandbys):
            self._service.prefer_standbys(effect.nodes)
        else:
            self._tell(effect)

    async def _send_burst(self, burst: effects.Burst) -> None:
        await self._client.burst(burst.window, burst.round.colour)
        self._machine.burst_sent(burst.round)
        self._searcher.advance()

    async def _mark_others(self, colour: int) -> None:
        async with self._marking:
            await mark_requests(colour)

    async def _attach(self, node: int) -> None:
        self._attached = asyncio.Queue()  # with no answer to an earlier question
        self._tell(control.AttachHere())
        if error := (await self._attached.get()).error:
            raise RunError(error)

    def _on_harness(self) -> None:
        try:
            data = self._harness.recv(4096)
        except ConnectionError:
            data = b""
        if not data:
            asyncio.get_running_loop().remove_reader(self._harness)
            self.dismissed.set()
        for command in self._commands.feed(data):
            self._obey(command)

    def _obey(self, command: control.Command) -> None:
        match command:
            case control.Create():
                self._service.create(command.epoch, command.state_bytes, self.standby_candidates())
            case control.Greet():
                self._deep_queues = command.deep_queues
                self._fit_to_queues()
                self._spawn(self._then_done(self._client.first_answer()))
            case control.SetRate():
                self._client.set_rate(command.rate)
            case control.Drain():
                self._machine.released()
                self._spawn(self._then_done(self._client.drain(command.timeout)))
            case control.TakeReading():
                self._tell(self._reading())
            case control.Stop():
                self.dismissed.set()
            case control.GiveAccount():
                self._tell(self._account())
            case control.Prepared():
                self._service.prepared(command.target, command.error)
            case control.Attached():
                self._attached.put_nowait(command)
            case _:
                self._steer(command)
                self._searcher.advance()

    def _steer(self, command: control.Command) -> None:
        machine, leader = self._machine, self._machine.leader
        match command:
            case control.Configure():
                changes = msgspec.structs.asdict(command)
                self._links = changes.pop("links")
                self._fit_to_queues()
                machine.config = msgspec.structs.replace(machine.config, **changes)
                self._client.timeout_s = command.timeout_s
            case control.StartSearch() if leader is not None:
                leader.want_search()
            case control.GoAhead() if leader is not None:
                leader.go_ahead = True
            case control.MoveTo() if leader is not None and not leader.handing_over:
                leader.move(command.node)
            case control.MoveTo():
                self._tell(control.HandoverFailed("another hand-over is under way", busy=True))

    def _fit_to_queues(self) -> None:
        self._service.limited_links = self._links == "limited"
        self._client.burst_turns = (
            1 if self._deep_queues and self._links == "plain" else BURST_TURNS
        )

    def _reading(self) -> control.Reading:
        now, client = asyncio.get_running_loop().time(), self._client
        forwarded = self._meter.totals().forwarded
        reading = control.Reading(now, client.counters(), client.take_latencies(), forwarded)
        reading.traffic = self._searcher.traffic() | self._service.traffic()
        if self._stopwatch is not None:
            reading.standby_waits = self._service.take_waits()
            reading.round_trips, reading.stays = self._stopwatch.take()
        return reading

    def _account(self) -> control.Account:
        own, forwarded, delivered = self._meter.totals()
        return control.Account(
            client=self._client.counters(),
            record=self._client.record(),
            store=self._service.summary() if self._service.is_primary else None,
            own=own,
            forwarded=forwarded,
            delivered=delivered,
            traffic=self._searcher.traffic() | self._service.traffic(),
            ignored=dict(self._machine.ignored + Counter(self._service.ignored())),
        )

    async def _then_done(self, work: Coroutine[None, None, None]) -> None:
        await work
        self._tell(control.Done())

    def _tell(self, notice: control.Notice) -> None:
        try:
            self._harness.sendall(control.frame(notice))
        except ConnectionError:
            self.dismissed.set()

    def _spawn(self, work: Coroutine[None, None, None]) -> "asyncio.Task[None]":
        task = asyncio.get_running_loop().create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _on_error(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        loop.default_exception_handler(context)
        self._tell(control.Fault(repr(context.get("exception", context["message"]))))


def run(harness: socket.socket) -> None:
    """Be a node's daemon, for one run after another, until the harness hangs up."""
    if (config := control.read_config(harness)) is None:
        return
    logging.basicConfig(
        level=logging.INFO, format=f"%(asctime)s node number {config.search.node}: %(message)s"
    )
    namespaces.enter(config.router_namespace)
    meter = Meter()
    namespaces.enter(config.host_namespace)

    async def serve(config: control.DaemonConfig) -> Daemon:
        daemon = Daemon(config, harness, meter)
        await daemon.dismissed.wait()
        return daemon

    while config is not None:
        meter.reset()
        loop = asyncio.new_event_loop()
        daemon = loop.run_until_complete(serve(config))
        daemon.close(loop)
        with contextlib.suppress(ConnectionError):
            harness.sendall(control.frame(control.Done()))
        config = control.read_config(harness)
    meter.close()
