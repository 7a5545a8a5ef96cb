"""The request client. It knows the service address and nothing of where the service is."""

import asyncio
import contextlib
import math
import random
import secrets
from collections import deque
from dataclasses import dataclass

import msgspec

from cdsma import addresses
from traffic_gen.client_sockets import BAR, ClientSockets
from traffic_gen.requests import MODULUS, WINDOW, ClientRecord, Reply, Request
from traffic_gen.sockets import SOURCE_PORTS
from traffic_gen.wire import encode

KEYS = 4
SHORTEST_TIMEOUT = 0.25
LONGEST_TIMEOUT = 8.0
LONGEST_PROBE_INTERVAL = 1.0
RETRY_MARK = 3
BURST = 32
"""The most packets sent at once beyond the rate, when catching up or retrying."""
PAUSE = 0.01
"""Seconds between those."""
CATCH_UP = 2.0
"""Requests that are overdue by more seconds than this are not sent, and stay ``due``."""
BURST_TURNS = 8
MOST_IN_A_TURN = 100
KEPT_LATENCIES = 10_000

Span = tuple[float, float]
"""When something began, on the monotonic clock, and how many seconds it took."""


class ClientCounters(msgspec.Struct, frozen=True):
    sent: int
    answered: int
    retries: int
    outstanding: int
    due: int
    """How many requests the rate has asked for. Above ``sent``, the client fell behind."""
    delayed: int = 0
    """Requests that were sent again, or held back for a timeout or more."""


class Book:
    """A client's requests and what became of them, with no I/O."""

    def __init__(self, node: int, client: int, rng: random.Random) -> None:
        self.node = node
        self.client = client
        self.sent = 0
        self.unanswered: dict[int, Request] = {}
        self._floor = 0
        self._rng = rng
        self._keys = [f"{client:x}/{k}" for k in range(KEYS)]
        self._values = dict.fromkeys(self._keys, 0)

    def open(self, now: float) -> Request | None:
        """The next request, or ``None`` while the window is full."""
        number = self.sent
        if number >= self._floor + WINDOW:
            return None
        key, amount = self._keys[number % KEYS], 1 + self._rng.getrandbits(30)
        request = Request(self.node, self.client, number, self._floor, key, amount, now)
        self.unanswered[number] = request
        self.sent += 1
        return request

    def close(self, number: int) -> Request | None:
        """Note an answer. Returns its request, unless that was already answered."""
        request = self.unanswered.pop(number, None)
        if request is not None:
            self._values[request.key] = (self._values[request.key] + request.amount) % MODULUS
            while self._floor < self.sent and self._floor not in self.unanswered:
                self._floor += 1
        return request

    def record(self) -> ClientRecord:
        return ClientRecord(
            node=self.node,
            client=self.client,
            sent=self.sent,
            values=dict(self._values),
            unanswered=list(self.unanswered.values()),
        )


class Timeout:
    """How long to wait for an answer: the smoothed round trip plus four deviations, as TCP does."""

    def __init__(self, first: float, shortest: float = SHORTEST_TIMEOUT) -> None:
        self.seconds = max(first, shortest)
        self.shortest = shortest
        self._mean: float | None = None
        self._deviation = 0.0
        self._outage_ended = -math.inf
        self._timed_since = False

    def answered(self, sent_at: float, now: float, silence: float) -> None:
        """What waited out an outage says nothing of the path. Two in a row are a slower path."""
        if silence > self.seconds + LONGEST_PROBE_INTERVAL and self._timed_since:
            self._outage_ended, self._timed_since = now, False
        if sent_at >= self._outage_ended:
            self._timed_since = True
            self.observe(max(0.0, now - sent_at))

    def observe(self, round_trip: float) -> None:
        if self._mean is None:
            self._mean, self._deviation = round_trip, round_trip / 2
        self._deviation += (abs(round_trip - self._mean) - self._deviation) / 4
        self._mean += (round_trip - self._mean) / 8
        self.seconds = min(self.shortest + self._mean + 4 * self._deviation, LONGEST_TIMEOUT)


@dataclass(slots=True)
class _Attempt:
    number: int
    at: float
    delayed: bool


class Client:
    """Sends requests at a rate, and retries each until it is answered.

    It cannot swamp a slow service. It holds new requests back while too many are unanswered, and
    while nothing at all is answered it retries one request at a time, ever more slowly.

    Args:
        timeout_s: Seconds within which any message can cross this network and be answered.
        flows: Requests take turns on this many source ports, and a retry keeps its request's. By
            default each packet has a fresh one.
        poisson: The times between requests are exponential. By default they are equal.
        shortest_timeout: Seconds beyond the usual round trip that an answer may take.
    """

    def __init__(
        self,
        sockets: ClientSockets,
        seed: int,
        incarnation: int = 0,
        timeout_s: float = 0.1,
        flows: int | None = None,
        poisson: bool = False,
        shortest_timeout: float = SHORTEST_TIMEOUT,
        service: int = 0,
    ) -> None:
        self._address = addresses.service_address(service)
        node, self._sockets = sockets.node, sockets
        self._loop = asyncio.get_running_loop()
        self._flows = flows
        self._poisson = poisson
        self._mark = 0
        self._mark_until = math.inf
        self._lag = 0.0
        """How far the client was behind when marking began, less what it has made up since."""
        self.burst_turns = BURST_TURNS
        """A burst waits for answers after each of this many parts, so as to fill no queue."""
        self._rng = random.Random(f"client {seed} {node} {incarnation} {service or ''}".strip())
        # Not from the seed: a straggler from an earlier run must not pass for one of ours.
        self._book = Book(node, node << 40 | secrets.randbits(40), self._rng)
        self._port = self._rng.randrange(len(SOURCE_PORTS))
        self._rate = 0.0
        self._next_at = 0.0
        self._slots = self._due = 0
        self._retries = self._delayed = 0
        self._attempts: deque[_Attempt] = deque()
        self._silent_since: float | None = None
        self._timeout = Timeout(timeout_s, shortest_timeout)
        self.timeout_s = timeout_s
        self._latencies: deque[Span] = deque(maxlen=KEPT_LATENCIES)
        self._pace_timer: asyncio.TimerHandle | None = None
        self._retry_timer: asyncio.TimerHandle | None = None
        self._in_burst: set[int] = set()
        self._progress = asyncio.Event()
        sockets.clients[self._book.client] = self._on_reply

    def set_rate(self, per_second: float) -> None:
        if per_second == self._rate:
            return
        self._pace_now()
        self._slots += self._overdue()
        self._rate, self._lag = per_second, 0.0
        if self._pace_timer is not None:
            self._pace_timer.cancel()
        if per_second > 0:
            wait = self._interval() if self._poisson else self._rng.random() / per_second
            self._next_at = self._loop.time() + wait
            self._pace_timer = self._loop.call_at(self._sending_time(), self._pace)

    def set_mark(self, dscp: int, until: float = math.inf) -> None:
        """Mark as many requests as fall due from now until then, however late they leave.

        So a backlog from before is not taken for demand. Retries carry ``RETRY_MARK``, so that none
        counts twice.
        """
        if self._rate:
            self._pace_now()
            self._lag = max(0.0, self._loop.time() - self._next_at)
        self._mark, self._mark_until = dscp, until

    async def first_answer(self) -> None:
        """Send one unmarked request, whatever the rate, and wait for its answer."""
        self._slots += 1
        while (request := self._send_new(0)) is None:
            await self._next_answer()
        while request.number in self._book.unanswered:
            await self._next_answer()

    async def burst(self, seconds: float, mark: int) -> None:
        """Send that many seconds' requests now, marked, and return when all are answered."""
        left = self._arrivals_in(seconds)
        at_a_time = min(math.ceil(left / self.burst_turns), MOST_IN_A_TURN)
        while True:
            while left and len(self._in_burst) < at_a_time and (request := self._send_new(mark)):
                self._in_burst.add(request.number)
                self._slots += 1
                left -= 1
            if not (left or self._in_burst):
                return
            await self._next_answer()

    async def drain(self, timeout: float) -> None:
        """Stop sending new requests, and wait up to ``timeout`` seconds for all answers."""

        async def all_answered() -> None:
            while self._book.unanswered:
                await self._next_answer()

        self.set_rate(0.0)
        with contextlib.suppress(asyncio.TimeoutError):
            await asyncio.wait_for(all_answered(), timeout)

    def counters(self) -> ClientCounters:
        self._read()
        sent, outstanding = self._book.sent, len(self._book.unanswered)
        due = self._due = max(self._due, self._slots + self._overdue())
        return ClientCounters(
            sent, sent - outstanding, self._retries, outstanding, due, self._delayed
        )

    def take_latencies(self) -> list[Span]:
        """From first transmission to answer, of those answered since last asked, but a burst's."""
        self._read()
        latencies = list(self._latencies)
        self._latencies.clear()
        return latencies

    def record(self) -> ClientRecord:
        self._read()
        return self._book.record()

    def _read(self) -> None:
        if self._book.unanswered:
            self._sockets.read()

    async def _next_answer(self) -> None:
        self._progress.clear()
        self._sockets.wake_for(self._book.client)
        await self._progress.wait()

    def _interval(self) -> float:
        return self._rng.expovariate(self._rate) if self._poisson else 1 / self._rate

    def _arrivals_in(self, seconds: float) -> int:
        if not (self._poisson and self._rate):
            return int(self._rate * seconds + self._rng.random())
        count = 0
        while (seconds := seconds - self._interval()) > 0:
            count += 1
        return count

    def _overdue(self) -> int:
        """Requests that only wait for their beat are not."""
        if self._rate <= 0 or self._loop.time() < self._sending_time():
            return 0
        return max(0, int((self._loop.time() - self._next_at) * self._rate))

    def _sending_time(self) -> float:
        return self._sockets.rhythm.sending_time(self._next_at, self._rate)

    def _pace_now(self) -> None:
        if self._rate and self._pace_timer is not None:
            self._pace_timer.cancel()
            self._pace()

    def _pace(self) -> None:
        self._read()
        now, rhythm = self._loop.time(), self._sockets.rhythm
        given_up = max(0, int((now - CATCH_UP - self._next_at) * self._rate))
        self._slots += given_up
        self._delayed += given_up
        self._next_at += given_up / self._rate
        usual = self._rate * (SHORTEST_TIMEOUT + 2 * self.timeout_s)  # may be unanswered
        clump = 3 * math.sqrt(usual) * self._poisson
        room = 2 + int(usual + clump) - len(self._book.unanswered) + len(self._in_burst)
        for _ in range(min(room, BURST + int(self._rate * BAR / rhythm.beats))):
            late = now - self._next_at >= BAR + SHORTEST_TIMEOUT
            marked = self._next_at + self._lag <= min(now, self._mark_until)
            if self._next_at > now or self._send_new(self._mark * marked, late=late) is None:
                break
            self._slots += 1
            self._next_at += (interval := self._interval())
            if not marked:
                self._lag = max(0.0, self._lag - interval)
        # A client that is held back looks again less often, since there may be hundreds of them.
        earliest = rhythm.any_beat(now + PAUSE / 2) if room > 0 else rhythm.own_beat(now + BAR / 2)
        self._pace_timer = self._loop.call_at(max(self._sending_time(), earliest), self._pace)

    def _send_new(self, mark: int, *, late: bool = False) -> Request | None:
        request = self._book.open(self._loop.time())
        if request is not None:
            self._delayed += late
            self._transmit(request, mark, request.sent_at, delayed=late)
            if self._retry_timer is None:
                self._retry_timer = self._loop.call_later(self._timeout.seconds, self._retry)
        return request

    def _transmit(self, request: Request, mark: int, now: float, *, delayed: bool) -> None:
        self._attempts.append(_Attempt(request.number, now, delayed))
        if self._silent_since is None:
            self._silent_since = now
        if self._flows is None:
            self._port += 1
        flow = self._port + request.number % (self._flows or 1)
        self._sockets.sender.send(encode(request), self._address, flow, mark)

    def _retry(self) -> None:
        self._read()
        now, timeout = self._loop.time(), self._timeout.seconds
        attempts, unanswered = self._attempts, self._book.unanswered
        silence = 0.0 if self._silent_since is None else now - self._silent_since
        allowance, pause = BURST, PAUSE
        if silence >= timeout:
            allowance, pause = 1, max(timeout, min(silence / 4, LONGEST_PROBE_INTERVAL))
        while attempts:
            if (request := unanswered.get(attempts[0].number)) is not None:
                if not allowance or now < attempts[0].at + timeout:
                    break
                allowance -= 1
                self._retries += 1
                self._delayed += not attempts[0].delayed
                again = msgspec.structs.replace(request, resent_at=now)
                self._transmit(again, RETRY_MARK, now, delayed=True)
                self._sockets.wake_for(self._book.client)
            attempts.popleft()
        if attempts:
            self._retry_at(max(attempts[0].at + timeout, now + pause))

    def _retry_at(self, time: float | None) -> None:
        if self._retry_timer is not None:
            self._retry_timer.cancel()
        self._retry_timer = None if time is None else self._loop.call_at(time, self._retry)

    def _on_reply(self, reply: Reply, at: float) -> None:
        if (request := self._book.close(reply.number)) is None:
            return
        self._sockets.answered(self._book.client)
        now = min(max(at, request.sent_at), self._loop.time())  # The wall clock may have been set.
        if request.number in self._in_burst:
            self._in_burst.remove(request.number)
        else:
            self._latencies.append((request.sent_at, now - request.sent_at))
        silence = 0.0 if self._silent_since is None else now - self._silent_since
        self._timeout.answered(reply.echo or request.sent_at, now, silence)
        self._progress.set()
        if not self._book.unanswered:
            self._attempts.clear()
            self._retry_at(None)
        elif silence >= self._timeout.shortest:
            self._retry_at(now)
        self._silent_since = None
