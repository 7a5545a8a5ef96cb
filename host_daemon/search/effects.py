"""What the search asks of the daemon around it, and what it has to tell."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec

from cdsma.decision import Decision
from host_daemon.messages import Message, Order, RoundId


@dataclass(frozen=True)
class Send:
    node: int
    message: Message


@dataclass(frozen=True)
class Mark:
    """From now on, give this node's requests this DSCP."""

    colour: int
    until: float = math.inf
    """When the next ``Mark`` is due. A busy machine brings it later."""


@dataclass(frozen=True)
class Burst:
    """Send a window's requests in the round's colour, then call ``SearchMachine.burst_sent``."""

    round: RoundId
    window: float


@dataclass(frozen=True)
class Measure:
    """Find this node's distances to ``targets``, then call ``SearchMachine.measured``."""

    order: Order
    targets: Sequence[int]
    since: float
    """When the round began. A distance measured since then is as fresh as its loads."""


@dataclass(frozen=True)
class Compute:
    """Run ``job``, which may be slow, then call ``SearchMachine.advance``."""

    job: Callable[[], None]


@dataclass(frozen=True)
class HandOver:
    target: int
    standbys: Sequence[int]
    search_state: bytes
    partner: int | None = None
    """The service at the target that is to take this one's place."""


@dataclass(frozen=True)
class PreferStandbys:
    nodes: Sequence[int]


class AboutService(msgspec.Struct, tag=True, kw_only=True):
    """Between a daemon and the harness. The search leaves the number for its daemon to fill in."""

    service: int = 0


# The news is for display and scoring. No decision depends on anybody hearing it.


class Entered(AboutService):
    round: int
    phase: Literal["waiting", "advertise", "measure", "subgraph", "ping", "decide", "handover"]
    nodes: list[int] = []


class Counted(AboutService):
    total: int
    load: dict[int, int]
    links: list[tuple[int, int, int]]
    silent: list[int]
    balanced: bool
    lost: int = 0
    """Requests that a reporting node was sent and did not pass on."""
    window: float | None = None


class Chose(AboutService):
    decision: Decision
    silent: list[int]


class Ended(AboutService):
    moves: int
    problem: str | None = None
    failed: bool = False


News = Entered | Counted | Chose | Ended
Effect = Send | Mark | Burst | Measure | Compute | HandOver | PreferStandbys | News
