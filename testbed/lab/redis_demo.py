"""Redis as a lab's service, with a client at every node that checks what it is told."""

import asyncio
import contextlib
import random
import shlex
import socket
import statistics
import threading
import time
from collections import deque
from collections.abc import Mapping
from types import TracebackType

from cdsma.addresses import SERVICE_ADDRESS
from cdsma.errors import InputError, RunError
from host_daemon import marker, namespaces
from testbed.channel.calls import ClientTotals
from testbed.lab.api import Lab
from testbed.network.programs import install_on_first_use

PORT = 6379
TIMEOUT = 300.0
_VALUE_BYTES = 10_000
_MOST_UNANSWERED = 10_000
_TALLY_EVERY = 0.25
_MOST_CAUGHT_UP = 2.0


def command() -> str:
    """Unmodified Redis, which is installed if need be. It reads and writes no file."""
    program = install_on_first_use("redis-server", "redis-server")
    return shlex.join([program, "--protected-mode", "no", "--save", "", "--dir", "/proc"])


def connect(lab: Lab, node: str, port: int = PORT) -> socket.socket:
    """A connection from the node's host to the service."""
    number = list(lab.plan.graph).index(node)
    with namespaces.inside(f"/proc/{lab.pid}/root/run/netns/h{number}"):
        connection = socket.create_connection((SERVICE_ADDRESS, port), TIMEOUT)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def request(*words: bytes) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)


def fill(lab: Lab, megabytes: float) -> dict[bytes, bytes]:
    """Store so much random data, and return it."""
    rng = random.Random(1)
    count = round(megabytes * 1e6 / _VALUE_BYTES)
    data = {b"data:%d" % n: rng.randbytes(_VALUE_BYTES) for n in range(count)}
    with connect(lab, lab.status().host) as connection, connection.makefile("rb") as replies:
        for key, value in data.items():
            connection.sendall(request(b"SET", key, value))
        if any(replies.readline() != b"+OK\r\n" for _ in data):
            raise RunError("Redis did not take its data.")
    return data


class Clients:
    """For a ``with`` block, each node counts with ``INCR`` on one connection, at its own rate.

    Each request is one segment, and only those count as demand. Left to TCP, a slow client's
    acknowledgements would go by themselves and count too, and a fast one's requests would merge.
    """

    def __init__(self, lab: Lab, rates: Mapping[str, float]) -> None:
        self.sent = self.answered = 0
        self.waits: deque[tuple[float, float]] = deque(maxlen=100_000)
        """The latest requests' monotonic time of sending, and the seconds until their answer."""
        self.longest_wait = 0.0
        self.problems: list[str] = []
        self._lab = lab
        self._lately: list[float] = []
        self._rates = {node: rate for node, rate in rates.items() if rate > 0}
        self._connections = {node: connect(lab, node) for node in self._rates}
        for connection in self._connections.values():
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, marker.PUSHES_ONLY)
        self._loop = asyncio.new_event_loop()
        self._stop = asyncio.Event()
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._run()], daemon=True
        )

    def __enter__(self) -> "Clients":
        self._thread.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        self._patience = TIMEOUT / 10 if kind is None else 0.0
        self._cut_off: list[str] = []
        with contextlib.suppress(InputError, RunError):
            self._cut_off = self._lab.status().unserved
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()
        self._loop.close()

    def verdict(self) -> str:
        """Raises ``RunError`` unless every count was answered once and in order."""
        if self.problems:
            raise RunError(f"A client of Redis was let down: {self.problems[0]}.")
        kept = len(self._rates.keys() - self._cut_off)
        return (
            f"{kept:,} connections stayed open and saw {self.answered:,} INCRs, each "
            f"once and in order. The longest wait was {1000 * self.longest_wait:,.0f} ms."
        )

    async def _run(self) -> None:
        tasks = {asyncio.create_task(self._count(node)): node for node in self._rates}
        while not self._stop.is_set():
            await self._rest(_TALLY_EVERY)
            await self._tally()
        if reachable := [task for task, node in tasks.items() if node not in self._cut_off]:
            await asyncio.wait(reachable, timeout=self._patience)
        for task, node in tasks.items():
            if task.cancel():
                if node not in self._cut_off:
                    self.problems.append(f"{node} is still waiting for answers")
            elif (error := task.exception()) is not None:
                self.problems.append(f"at {node}, {error}")
        await asyncio.wait(tasks)

    async def _rest(self, seconds: float) -> None:
        with contextlib.suppress(asyncio.TimeoutError):
            await asyncio.wait_for(self._stop.wait(), max(seconds, 1e-4))

    async def _tally(self) -> None:
        """Tell the lab, whose views show it."""
        waits, self._lately = self._lately, []
        latency_ms = round(1000 * statistics.fmean(waits), 3) if waits else None
        with contextlib.suppress(InputError, RunError):
            await asyncio.to_thread(
                self._lab._call, ClientTotals(self.sent, self.answered, latency_ms)
            )

    async def _count(self, node: str) -> None:
        reader, writer = await asyncio.open_connection(sock=self._connections[node])
        unanswered: asyncio.Queue[float | None] = asyncio.Queue(_MOST_UNANSWERED)
        sending = asyncio.create_task(self._send(node, unanswered))
        try:
            expected = 1
            while (sent_at := await unanswered.get()) is not None:
                if (reply := await reader.readline()) != b":%d\r\n" % expected:
                    raise RunError(f"INCR number {expected} was answered with {reply!r}")
                wait = time.monotonic() - sent_at
                self.waits.append((sent_at, wait))
                self._lately.append(wait)
                self.longest_wait = max(self.longest_wait, wait)
                self.answered += 1
                expected += 1
        finally:
            sending.cancel()
            writer.close()

    async def _send(self, node: str, unanswered: "asyncio.Queue[float | None]") -> None:
        incr, period = request(b"INCR", f"count:{id(self)}:{node}".encode()), 1 / self._rates[node]
        due = time.monotonic() + random.Random(node).random() * period
        while not self._stop.is_set():
            await self._rest(due - time.monotonic())
            await unanswered.put(time.monotonic())
            await self._write(self._connections[node], incr)
            self.sent += 1
            # After a stall all catch up, or the fast ones would lose their share of the demand.
            due = max(due + period, time.monotonic() - _MOST_CAUGHT_UP)
        await unanswered.put(None)

    @staticmethod
    async def _write(connection: socket.socket, data: bytes) -> None:
        """As a segment of its own. The reader finds out if the connection has failed."""
        while data:
            try:
                data = data[connection.send(data, socket.MSG_EOR) :]
            except BlockingIOError:
                await asyncio.sleep(0.01)
            except OSError:
                return
