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
from host_daemon.searcher import Searcher
from host_daemon.service.io import Replication
from host_daemon.stopwatch import Stopwatch
from host_daemon.workload import StoreWorkload, UserWorkload
from traffic_gen.client import BURST_TURNS, ClientSockets


class Daemon:
    def __init__(self, config: control.DaemonConfig, harness: socket.socket, meter: Meter) -> None:
        self._harness = harness
        self._commands = control.Unframer(control.COMMANDS)
        self.dismissed = asyncio.Event()
        with namespaces.inside(config.router_namespace):
            self._stopwatch = Stopwatch() if config.split_latency else None
        self._traffic, tasks, ignored = Traffic(), Tasks(), Counter[str]()
        self._shared = Shared(
            config=config,
            tell=self._tell,
            tasks=tasks,
            ignored=ignored,
            meter=meter,
            arrivals=Arrivals(config.router_namespace),
            client_sockets=ClientSockets(config.search.node),
            searcher=Searcher(config, tasks, self._traffic),
            replication=Replication(tasks, self._traffic, ignored),
            workload=UserWorkload(meter, tasks)
            if config.user_service
            else StoreWorkload(config, lambda k, new: self._services[k].serve(new), ignored),
        )
        self._services: list[LocalService] = [LocalService(0, self._shared)]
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
                self._then_done(each.client.first_answer() for each in services)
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

    def _fit_to_queues(self) -> None:
        self._shared.replication.limited_links = self._links == "limited"
        turns = 1 if self._deep_queues and self._links == "plain" else BURST_TURNS
        for each in self._services:
            each.client.burst_turns = turns

    def _reading(self) -> control.Reading:
        now, client = asyncio.get_running_loop().time(), self._services[0].client
        forwarded = self._shared.meter.totals().forwarded
        reading = control.Reading(now, client.counters(), client.take_latencies(), forwarded)
        reading.traffic = dict(self._traffic)
        if self._stopwatch is not None:
            reading.standby_waits = self._shared.workload.take_waits(0)
            reading.round_trips, reading.stays = self._stopwatch.take()
        spans = reading.latencies, reading.standby_waits, reading.round_trips, reading.stays
        reading.services = [control.ServiceReading(reading.client, *spans)]
        return reading

    def _account(self) -> control.Account:
        own, forwarded, delivered = self._shared.meter.totals()
        (service,) = self._services
        return control.Account(
            client=service.client.counters(),
            record=service.client.record(),
            store=service.summary(),
            services=[
                control.ServiceAccount(s.client.counters(), s.client.record(), s.summary())
                for s in self._services
            ],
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
            self._harness.sendall(control.frame(notice))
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
        meter.reset()
        loop = asyncio.new_event_loop()
        daemon = loop.run_until_complete(serve(config))
        daemon.close(loop)
        with contextlib.suppress(ConnectionError):
            harness.sendall(control.frame(control.Done()))
        config = control.read_config(harness)
    meter.close()
