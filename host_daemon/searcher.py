"""The socket, timer, pings and threads around the search's state machine."""

import asyncio
import contextlib
import math
from collections import Counter
from collections.abc import Callable, Coroutine

from cdsma import addresses
from host_daemon import messages
from host_daemon.control import DaemonConfig
from host_daemon.demand_view import DemandView
from host_daemon.distances import ATTEMPTS, Pinger, ospf_metrics, route_metrics
from host_daemon.search import effects
from host_daemon.search.machine import SearchMachine
from traffic_gen.sockets import read_datagrams, udp_socket

Local = effects.Mark | effects.Burst | effects.HandOver | effects.PreferStandbys | effects.News
"""The effects that are for the rest of the daemon."""


class Searcher:
    def __init__(
        self,
        config: DaemonConfig,
        view: DemandView,
        carry_out: Callable[[Local], None],
        spawn: Callable[[Coroutine[None, None, None]], object],
    ) -> None:
        self.machine = SearchMachine(config.search, view)
        self._view = view
        self._config = config
        self._carry_out = carry_out
        self._spawn = spawn
        self._loop = asyncio.get_running_loop()
        self._pinger = Pinger(config.search.node, lambda: self.machine.config.waits(ATTEMPTS, 4))
        self._counts: Counter[str] = Counter()
        self._bytes: Counter[str] = Counter()
        self._timer: asyncio.TimerHandle | None = None
        self._socket = udp_socket(addresses.SEARCH_PORT)
        self._loop.add_reader(self._socket.fileno(), self.advance)

    def traffic(self) -> dict[str, tuple[int, int]]:
        """Messages and payload bytes sent, by kind."""
        sent = {kind: (count, self._bytes[kind]) for kind, count in self._counts.items()}
        if self._pinger.sent:
            sent["ping"] = self._pinger.sent, self._pinger.bytes_sent
        return sent

    def close(self) -> None:
        self._socket.close()
        self._pinger.close()
        self._view.close()

    def advance(self) -> None:
        """Take in what has arrived, which counts before any timeout does, and act."""
        now = self._loop.time()
        for data, address in read_datagrams(self._socket):
            self.machine.receive(addresses.node_of(address), data, now)
        for effect in self.machine.advance(now):
            if isinstance(effect, effects.Send):
                self._send(effect.node, effect.message)
            elif isinstance(effect, effects.Measure):
                self._spawn(self._measure(effect))
            elif isinstance(effect, effects.Compute):
                self._spawn(self._compute(effect.job))
            else:
                self._carry_out(effect)
        if self._timer is not None:
            self._timer.cancel()
        if (deadline := self.machine.deadline) < math.inf:
            self._timer = self._loop.call_at(deadline, self.advance)

    def _send(self, node: int, message: messages.Message) -> None:
        data, kind = messages.encode(message), messages.kind(message)
        # The protocol allows for lost datagrams, and one that cannot leave is just that.
        with contextlib.suppress(OSError):
            self._socket.sendto(data, (addresses.host_address(node), addresses.SEARCH_PORT))
            self._counts[kind] += 1
            self._bytes[kind] += len(data)

    async def _measure(self, task: effects.Measure) -> None:
        config = self._config
        if config.bird is not None:
            distances = await ospf_metrics(config.search.node, *config.bird, task.targets)
        elif config.distance == "weight":
            distances = route_metrics(config.search.node, config.router_namespace, task.targets)
        else:
            distances = await self._pinger.distances(task.targets, rtt=config.distance == "rtt")
        self.machine.measured(task.order, distances)
        self.advance()

    async def _compute(self, job: Callable[[], None]) -> None:
        """In a thread, so that a slow policy does not keep the service from answering."""
        await asyncio.to_thread(job)
        self.advance()
