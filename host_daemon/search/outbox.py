"""The host's clock and outbox.

The host's steps are generators. Each yields the time at which it wants to go on, and is also
resumed whenever something arrives.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar

from host_daemon.search.config import SearchConfig
from host_daemon.search.effects import Effect
from host_daemon.search.participant import Participant

_T = TypeVar("_T")
Steps = Generator[float, None, _T]


@dataclass
class Outbox:
    config: SearchConfig
    participant: Participant
    effects: list[Effect]
    now: float = 0.0
    window: float | None = None
    """Of the next round, if the host has fitted it."""

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> Steps[None]:
        deadline = self.now + seconds
        while self.now < deadline and not until():
            yield deadline

    def pause(self) -> Steps[None]:
        """Give an audience time to see the phase."""
        yield from self.wait(self.config.pace)
