"""One node's daemon: what its services share, and its talk with the harness."""

import asyncio
import contextlib
import logging
import socket
from collections import Counter
from collections.abc import Coroutine, Iterable
from typing import Any

from host_daemon import control, namespaces
from host_daemon.demand_view import Arrivals
from host_daemon.local_service import LocalService, Shared
from host_daemon.meter import Meter
from host_daemon.running import Tasks, Traffic
from host_daemon.search.participant import Counts
from host_daemon.searcher import Searcher
from host_daemon.service.io import Replication
from host_daemon.slots import NodeSlots
from host_daemon.stopwatch import Stopwatch
from host_daemon.workload import StoreWorkload, UserWorkload
from traffic_gen.client import BURST_TURNS
from traffic_gen.client_sockets import ClientSockets, Rhythm

GREETINGS = 4
"""How many services a node greets at a time. All nodes do so at once."""


class Daemon:
    def __init__(self, config: control.DaemonConfig, harness: socket.socket, meter: Meter) -> None:
        self._harness = harness
        self._commands = control.Unframer(control.COMMANDS)
        self.dismissed = asyncio.Event()
        with namespaces.inside(config.router_namespace):
            self._stopwatch = Stopwatch() if config.split_latency else None
        self._traffic, tasks, ignored = Traffic(), Tasks(), Counter[str]()
        slots = config.search.rules.slots
        node = config.search.node
        self._shared = Shared(
            slots=None if slots is None else NodeSlots(slots, config.services, self._slots_changed),
            config=config,
            tell=self._tell,
            tasks=tasks,
            ignored=ignored,
            meter=meter,
            arrivals=Arrivals(node, config.router_namespace),
            client_sockets=ClientSockets(node, Rhythm.of(node, config.search.nodes, config.beats)),
            searcher=Searcher(config, tasks, self._traffic),
            replication=Replication(tasks, self._traffic, ignored),
            workload=UserWorkload(meter, tasks)
            if config.user_service
            else StoreWorkload(config, lambda k, new: self._services[k].serve(new), ignored),
        )
        self._services: list[LocalService] = [
            LocalService(number, self._shared) for number in range(config.services)
        ]
        self._links, self._deep_queues = config.links, False
        self._fit_to_queues()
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
        self._shared.close()
        if self._stopwatch is not None:
            self._stopwatch.close()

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
        services = self._services
        match command:
            case control.Greet():
                self._deep_queues = command.deep_queues
                self._fit_to_queues()
                self._then_done(self._greet(services[n::GREETINGS]) for n in range(GREETINGS))
            case control.Configure():
                self._links = command.links
                self._fit_to_queues()
                for each in services:
                    each.configure(command)
            case control.Drain():
                for each in services:
                    each.search.released()
                self._then_done(each.client.drain(command.timeout) for each in services)
            case control.TakeReading():
                self._tell(self._reading())
            case control.GiveAccount():
                self._tell(self._account())
            case control.Stop():
                self.dismissed.set()
            case _:
                services[command.service].obey(command)

    def _slots_changed(self) -> None:
        everyone = range(len(self._services))
        asyncio.get_running_loop().call_soon(self._shared.searcher.advance, *everyone)

    def _fit_to_queues(self) -> None:
        self._shared.replication.limited_links = self._links == "limited"
        turns = 1 if self._deep_queues and self._links == "plain" else BURST_TURNS
        for each in self._services:
            each.client.burst_turns = turns * len(self._services)  # All may burst at once.

    async def _greet(self, services: Iterable[LocalService]) -> None:
        for each in services:
            await each.client.first_answer()

    def _totals(self) -> Counts:
        totals = self._shared.meter.totals()
        if self._shared.meter.overflowed():
            self._tell(control.Fault("its meter had no room for all requests. Lower --rate."))
        return totals

    def _reading(self) -> control.Reading:
        now, forwarded = asyncio.get_running_loop().time(), self._totals().forwarded
        parts = [
            control.ServiceReading(each.client.counters(), each.client.take_latencies())
            for each in self._services
        ]
        if self._stopwatch is not None:
            timings = self._stopwatch.take()
            for number, part in enumerate(parts):
                part.standby_waits = self._shared.workload.take_waits(number)
                part.round_trips, part.stays = timings[number]
        return control.Reading(now, parts, forwarded, dict(self._traffic))

    def _account(self) -> control.Account:
        own, forwarded, delivered = self._totals()
        parts = [
            control.ServiceAccount(each.client.counters(), each.client.record(), each.summary())
            for each in self._services
        ]
        return control.Account(
            services=parts,
            own=own,
            forwarded=forwarded,
            delivered=delivered,
            traffic=dict(self._traffic),
            ignored=dict(sum((s.search.ignored for s in self._services), self._shared.ignored)),
        )

    def _then_done(self, jobs: Iterable[Coroutine[None, None, None]]) -> None:
        async def work() -> None:
            await asyncio.gather(*jobs)
            self._tell(control.Done())

        self._shared.tasks.spawn(work())

    def _tell(self, notice: control.Notice) -> None:
        try:
            self._harness.sendall(control.stamped(notice))
        except ConnectionError:
            self.dismissed.set()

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
        meter.reset(config.services)
        loop = asyncio.new_event_loop()
        daemon = loop.run_until_complete(serve(config))
        daemon.close(loop)
        with contextlib.suppress(ConnectionError):
            harness.sendall(control.stamped(control.Done()))
        config = control.read_config(harness)
    meter.close()
