"""The socket, timer, pings and threads around a node's search machines, which share them."""

import asyncio
import contextlib
import functools
import math
from collections.abc import Callable

from cdsma import addresses
from host_daemon import messages
from host_daemon.control import DaemonConfig
from host_daemon.distances import ATTEMPTS, Pinger, SharedPings, ospf_metrics, route_metrics
from host_daemon.relay import Relay
from host_daemon.running import Alarm, Tasks, Traffic
from host_daemon.search import effects
from host_daemon.search.machine import SearchMachine
from traffic_gen.sockets import read_datagrams, udp_socket
from traffic_gen.wire import sealed, unsealed

Local = effects.Mark | effects.Burst | effects.HandOver | effects.PreferStandbys | effects.News
"""The effects that are for the rest of the daemon."""


class Searcher:
    """Runs a ``SearchMachine`` for each service. After any call of one, call ``advance``."""

    def __init__(self, config: DaemonConfig, tasks: Tasks, traffic: Traffic) -> None:
        self._config, self._tasks, self._traffic = config, tasks, traffic
        self._machines: list[SearchMachine] = []
        self._carry_out: list[Callable[[Local], None]] = []
        self._deadlines: list[float] = []
        self._loop = asyncio.get_running_loop()
        self._pinger = Pinger(
            config.search.node, lambda: self._machines[0].config.waits(ATTEMPTS, 4), traffic
        )
        self._ping = functools.partial(self._pinger.distances, rtt=config.distance == "rtt")
        self._shared_pings = SharedPings(self._ping)
        self._alarm = Alarm(self.advance)
        self._relay = None
        if config.search.rules.reports == "path":
            self._relay = Relay(config.search.node, config.router_namespace, traffic)
        self._socket = udp_socket(addresses.SEARCH_PORT)
        self._loop.add_reader(self._socket.fileno(), self.advance)

    def add(self, machine: SearchMachine, carry_out: Callable[[Local], None]) -> None:
        """The next service's machine, and who carries out the effects that stay at this node."""
        self._machines.append(machine)
        self._carry_out.append(carry_out)
        self._deadlines.append(math.inf)

    def close(self) -> None:
        self._socket.close()
        self._pinger.close()
        if self._relay is not None:
            self._relay.close()

    def advance(self, *services: int) -> None:
        """Take in what has arrived, which counts before any timeout does, and act."""
        now, told = self._loop.time(), set(services)
        for data, address in read_datagrams(self._socket):
            service, message = unsealed(data, len(self._machines))
            self._machines[service].receive(addresses.node_of(address), message, now)
            told.add(service)
        for service in told.union(s for s, due in enumerate(self._deadlines) if due <= now):
            for effect in self._machines[service].advance(now):
                if isinstance(effect, effects.Send):
                    self._send(service, effect.node, effect.message)
                elif isinstance(effect, effects.Measure):
                    self._tasks.spawn(self._measure(service, effect))
                elif isinstance(effect, effects.Compute):
                    self._tasks.spawn(self._compute(service, effect.job))
                else:
                    self._carry_out[service](effect)
            self._deadlines[service] = self._machines[service].deadline
        self._alarm.set(min(self._deadlines))

    def _send(self, service: int, node: int, message: messages.Message) -> None:
        if isinstance(message, messages.PathReport) and self._relay is not None:
            self._relay.send(service, node, message)
            return
        data = sealed(service, messages.encode(message))
        # The protocol allows for lost datagrams, and one that cannot leave is just that.
        with contextlib.suppress(OSError):
            self._socket.sendto(data, (addresses.host_address(node), addresses.SEARCH_PORT))
            self._traffic.add(messages.kind(message), len(data))

    async def _measure(self, service: int, task: effects.Measure) -> None:
        config = self._config
        if config.bird is not None:
            distances = await ospf_metrics(config.search.node, *config.bird, task.targets)
        elif config.distance == "weight":
            distances = route_metrics(config.search.node, config.router_namespace, task.targets)
        elif config.services > 1:
            distances = await self._shared_pings.distances(task.targets, task.since)
        else:  # A lone search sends the pings that the paper counts.
            distances = await self._ping(task.targets)
        self._machines[service].measured(task.order, distances)
        self.advance(service)

    async def _compute(self, service: int, job: Callable[[], None]) -> None:
        """In a thread, so that a slow policy does not keep the service from answering."""
        await asyncio.to_thread(job)
        self.advance(service)
