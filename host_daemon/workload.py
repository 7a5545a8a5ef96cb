"""What is served, as a daemon sees it: the key-value store, or the user's own server."""

import asyncio
import functools
import socket
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import Protocol

from cdsma import addresses
from host_daemon.control import DaemonConfig
from host_daemon.marker import mark_requests
from host_daemon.meter import Meter
from host_daemon.running import Tasks
from host_daemon.service.effects import Answer
from host_daemon.service.messages import LogEntry
from host_daemon.service.store import Store
from traffic_gen.client import KEPT_LATENCIES, Client, Span
from traffic_gen.requests import decode_request
from traffic_gen.sockets import SO_TIMESTAMPNS, SOURCE_PORTS, FlowSender, read_stamped, udp_socket
from traffic_gen.wire import MALFORMED

GATHER = 0.002
"""Seconds for which a request waits for others, which do not wake the daemon meanwhile. A round
trip to the standby costs far more than a request."""
MOST_GATHERED = 512


class Workload(Protocol):
    attaches: bool
    """The state is outside the daemons, so a new primary has the harness bring it there."""

    def create(self, state_bytes: int) -> Store:
        """What the first primary has."""

    def originated(self, client: Client) -> int:
        """All requests that this node has had to send to the client's service."""

    def mark(self, colour: int) -> None:
        """Mark the requests that no ``Client`` sends."""

    def answer(self, service: int, answer: Answer) -> None: ...

    def take_waits(self, service: int) -> list[Span]:
        """How long the requests that were answered since last asked waited for the standby."""

    def close(self) -> None: ...


class StoreWorkload:
    """Takes requests for ``serve``. Replies to a node take turns on as many flows as requests."""

    attaches = False

    def __init__(
        self,
        config: DaemonConfig,
        serve: Callable[[int, list[tuple[LogEntry, float]]], None],
        ignored: Counter[str],
    ) -> None:
        self._serve, self._ignored = serve, ignored
        self._services, self._timed = config.services, config.split_latency
        self._flows = config.flows or len(SOURCE_PORTS)
        self._replied: Counter[str] = Counter()
        self._waits: defaultdict[int, deque[Span]]
        self._waits = defaultdict(lambda: deque(maxlen=KEPT_LATENCIES))
        self._loop = asyncio.get_running_loop()
        self._requests = udp_socket(addresses.SERVICE_PORT)
        self._replies = FlowSender(config.search.node, addresses.REPLY_PORT)
        self._requests.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self._gather = GATHER if config.standby else 0.0
        self._loop.add_reader(self._requests.fileno(), self._on_request)

    def create(self, state_bytes: int) -> Store:
        return Store.create(state_bytes)

    def originated(self, client: Client) -> int:
        """The meter would also see retries and bursts after a stall, which are no new demand."""
        return client.counters().due

    def mark(self, colour: int) -> None:
        pass

    def answer(self, service: int, answer: Answer) -> None:
        if self._timed:
            self._waits[service].append((self._loop.time() - answer.waited, answer.waited))
        alias = addresses.client_alias(answer.node, service)
        self._replied[alias] += 1
        self._replies.send(answer.reply, alias, self._replied[alias] % self._flows)

    def take_waits(self, service: int) -> list[Span]:
        return list(self._waits.pop(service, ()))

    def close(self) -> None:
        self._requests.close()
        self._replies.close()

    def _on_request(self) -> None:
        self._loop.remove_reader(self._requests.fileno())
        self._loop.call_later(self._gather, self._read, self._loop.time())

    def _read(self, since: float) -> None:
        self._loop.add_reader(self._requests.fileno(), self._on_request)
        now = self._loop.time()
        entries: defaultdict[int, list[tuple[LogEntry, float]]] = defaultdict(list)
        for data, at, (address, _) in read_stamped(self._requests, MOST_GATHERED):
            try:
                request = decode_request(data)
            except MALFORMED:
                request = None
            node, service = _client_at(address)
            if request is not None and request.node == node and service < self._services:
                seen_at = min(max(at, since), now)
                entries[service].append((LogEntry(node, request.sent_at, data), seen_at))
            else:
                self._ignored["malformed"] += 1
        for service, new in entries.items():
            self._serve(service, new)


@functools.lru_cache(4096)
def _client_at(address: str) -> tuple[int, int]:
    """The node and the service whose client alias this is. If it is none, the node is -1."""
    node, service = addresses.node_of(address), addresses.service_of(address) or 0
    return node if address == addresses.client_alias(node, service) else -1, service


class UserWorkload:
    """No requests come to the daemon, and its store stays empty."""

    attaches = True

    def __init__(self, meter: Meter, tasks: Tasks) -> None:
        self._meter, self._tasks = meter, tasks
        self._marking = asyncio.Lock()

    def create(self, state_bytes: int) -> Store:
        return Store.create(0)

    def originated(self, client: Client) -> int:
        return self._meter.originated()

    def mark(self, colour: int) -> None:
        async def in_turn() -> None:
            async with self._marking:
                await mark_requests(colour)

        self._tasks.spawn(in_turn())

    def answer(self, service: int, answer: Answer) -> None:
        pass

    def take_waits(self, service: int) -> list[Span]:
        return []

    def close(self) -> None:
        pass
