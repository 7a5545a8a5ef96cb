"""What the harness and a daemon say to each other, over a socket pair that is no part of the lab.

The harness gives a node its own settings and its own request rate, and nothing about other nodes.
"""

import socket
import struct
import time
from typing import Any, Literal

import msgspec

from cdsma.decision import Rules
from host_daemon.search.config import Clock, SearchConfig
from host_daemon.search.effects import AboutService, News
from traffic_gen.client import ClientCounters, Span
from traffic_gen.client_sockets import MOST_BEATS
from traffic_gen.requests import ClientRecord, StoreSummary

Timings = list[tuple[float, float, int, int, float]]
"""Each is a ``Span``, its request's client and number, and ``resent_at`` or 0 of the transmission
that was answered."""

LinkKind = Literal["plain", "delayed", "limited"]
"""Whether any link has a capacity, or else a delay. A burst could overfill the queue of either, and
a copy of the state that of a limited one."""


class DaemonConfig(msgspec.Struct, kw_only=True):
    search: SearchConfig
    host_namespace: str
    router_namespace: str
    distance: Literal["hops", "weight", "rtt"]
    standby: bool
    user_service: bool
    split_latency: bool
    """Time the requests at the router, and their wait for the standby."""
    seed: int
    incarnation: int
    services: int = 1
    beats: int = MOST_BEATS
    """On how many beats of a bar the nodes take turns to send."""
    prices: tuple[float, ...] = ()
    """What each service's policy is told that a move costs, if anything."""
    flows: int | None = None
    poisson: bool = False
    links: LinkKind = "limited"
    bird: tuple[str, float] | None = None
    """Where OSPF knows the paths' weights: its socket, and the weight that a cost of 1 is."""


class _Tagged(msgspec.Struct, tag=True):
    pass


# From the harness.


class Create(AboutService):
    epoch: int
    state_bytes: int


class Greet(_Tagged):
    """Send each service one request, and say ``Done`` once all are answered."""

    deep_queues: bool
    """Whether the switches can hold all the nodes' bursts at once."""


class SetRate(AboutService):
    rate: float


class Configure(_Tagged):
    rules: Rules
    step: bool
    timeout_s: float
    resend_s: float | None
    links: LinkKind
    clock: Clock | None = None


class StartSearch(AboutService):
    pass


class GoAhead(AboutService):
    pass


class MoveTo(AboutService):
    node: int


class Drain(_Tagged):
    """Stop searching and sending, and say ``Done`` once all is answered or the time is up."""

    timeout: float


class Stop(_Tagged):
    """Forget all, say ``Done``, and wait for another ``DaemonConfig``."""


class TakeReading(_Tagged):
    pass


class GiveAccount(_Tagged):
    pass


class Prepared(AboutService):
    target: int
    error: str | None


class Attached(AboutService):
    error: str | None


ServiceCommand = Create | SetRate | StartSearch | GoAhead | MoveTo | Prepared | Attached
Command = ServiceCommand | Greet | Configure | Drain | Stop | TakeReading | GiveAccount


# From a daemon.


class Done(_Tagged):
    """The answer to starting, ``Greet``, ``Drain`` and ``Stop``."""


class ServiceReading(msgspec.Struct, array_like=True):
    client: ClientCounters
    latencies: list[Span] = []
    standby_waits: list[Span] = []
    round_trips: Timings = []
    stays: Timings = []
    """The last two are ``Stopwatch.take``'s."""


class ServiceAccount(msgspec.Struct, array_like=True):
    client: ClientCounters
    record: ClientRecord
    store: StoreSummary | None
    """From the service's host."""


class Reading(_Tagged):
    """The answer to ``TakeReading``."""

    at: float
    services: list[ServiceReading]
    forwarded: dict[int, int] = {}
    """The requests to all services, by next hop."""
    traffic: dict[str, tuple[int, int]] = {}
    """As in an ``Account``, which a daemon that crashes never gives."""


class Account(_Tagged):
    """The answer to ``GiveAccount``. The meter's counts are of the requests to all services."""

    services: list[ServiceAccount]
    own: int
    forwarded: dict[int, int]
    delivered: int
    traffic: dict[str, tuple[int, int]]
    ignored: dict[str, int]


class Hosting(AboutService):
    epoch: int
    reason: Literal["start", "move", "takeover"]
    standby: int | None


class StandbyIs(AboutService):
    node: int | None


class HandoverFailed(AboutService):
    why: str
    busy: bool = False


class Progress(AboutService):
    """A hand-over has reached a step, at this time on the machine's monotonic clock."""

    step: str
    at: float


class Gap(AboutService):
    ms: float


class PrepareMove(AboutService):
    target: int


class AttachHere(AboutService):
    pass


class Fault(_Tagged):
    text: str


Answer = Done | Reading | Account
ServiceNotice = (
    Hosting | StandbyIs | HandoverFailed | Progress | Gap | PrepareMove | AttachHere | News
)
Notice = Answer | ServiceNotice | Fault

_LENGTH = struct.Struct("!I")


def frame(message: object) -> bytes:
    data = msgspec.msgpack.encode(message)
    return _LENGTH.pack(len(data)) + data


def stamped(notice: Notice) -> bytes:
    """With the time on the machine's monotonic clock, by which the harness orders all daemons'."""
    return frame((time.monotonic(), notice))


class Unframer:
    """Turns a stream's bytes back into the messages that ``frame`` made."""

    def __init__(self, decoder: msgspec.msgpack.Decoder[Any]) -> None:
        self._decoder = decoder
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Any]:
        buffer, messages = self._buffer, []
        buffer += data
        while len(buffer) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(buffer)[0]
            if len(buffer) < end:
                break
            messages.append(self._decoder.decode(buffer[_LENGTH.size : end]))
            del buffer[:end]
        return messages


COMMANDS = msgspec.msgpack.Decoder(Command)
NOTICES = msgspec.msgpack.Decoder(tuple[float, Notice])
_CONFIGS = msgspec.msgpack.Decoder(DaemonConfig)


def read_config(harness: socket.socket) -> DaemonConfig | None:
    """The first message of a run, or ``None`` if the harness has hung up."""
    try:
        (length,) = _LENGTH.unpack(harness.recv(_LENGTH.size, socket.MSG_WAITALL))
        return _CONFIGS.decode(harness.recv(length, socket.MSG_WAITALL))
    except (ConnectionError, struct.error):
        return None
