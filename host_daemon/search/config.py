"""What a daemon is told about the search. None of it describes the graph or the demand."""

import math
from collections.abc import Sequence

import msgspec

from cdsma.decision import Rules

FEW_ORIGINS = 10


def requests_for_few(origins: int, nodes: int, for_one: int) -> float:
    """How many tell how demand is shared between these origins. ``inf`` unless they are few."""
    return for_one * origins**2 if origins <= min(FEW_ORIGINS, nodes / 2) else math.inf


class Clock(msgspec.Struct, frozen=True):
    """Steps, on the monotonic clock. It says when they begin, and nothing of what they bring."""

    began: float
    step_s: float

    def time(self, now: float) -> float:
        return max(now - self.began, 0.0) / self.step_s

    def at(self, time: float) -> float:
        return self.began + time * self.step_s


class SearchConfig(msgspec.Struct, frozen=True, kw_only=True):
    node: int
    nodes: int
    """How many addresses are in use, so that a host can tell when all have reported."""
    hosts: list[int] | None = None
    """The nodes that may host, if not all may."""
    rules: Rules
    window: float
    timeout_s: float
    """Seconds after which a message is taken to be lost."""
    resend_s: float | None = None
    """Set if links lose packets: ask again after this long, and give up no sooner than without."""
    burst: bool = False
    """Nodes send a window's requests at once, rather than mark them as they fall due."""
    continuous: bool = False
    interval: float | None = None
    step: bool = False
    pace: float = 0.0
    few_requests: int = 0
    """What tells where a lone user is, if the host may shorten the window for few users."""
    clock: Clock | None = None
    """Without one, time stands still."""
    price: float = 0.0

    @property
    def candidates(self) -> Sequence[int]:
        return self.hosts or range(self.nodes)

    def waits(self, attempts: int, timeouts: float, extra_s: float = 0.0) -> list[float]:
        """How long to wait after each try. On lossy links, as many quick tries come first."""
        quick = [] if self.resend_s is None else [self.resend_s + extra_s] * attempts
        return quick + [timeouts * self.timeout_s + extra_s] * attempts
