"""Where one service is, and how far its hand-over has come, as far as the lab has heard."""

from enum import Enum, auto
from typing import Literal


class Stage(Enum):
    STEADY = auto()
    MOVING = auto()
    """The daemons are handing over, and the user's wish, if any, waits for them."""
    ASKED = auto()
    """The host has been told to hand over to ``Placement.wanted``."""
    ARRIVED = auto()
    """A new host has spoken. Its news is held back, so that it can come with the service gap."""
    GAP_DUE = auto()
    """The service is at its new host, which has yet to say how long it paused."""


STEADY, MOVING, ASKED, ARRIVED, GAP_DUE = list(Stage)

Happening = Literal["begun", "asked", "withdrawn", "failed", "arrived", "placed", "timed"]

TRANSITIONS: dict[Happening, dict[Stage, Stage]] = {
    "begun": {STEADY: MOVING, GAP_DUE: MOVING},
    "asked": {STEADY: ASKED, GAP_DUE: ASKED},
    "withdrawn": {ASKED: MOVING},
    "failed": {MOVING: STEADY, ASKED: STEADY},
    "arrived": dict.fromkeys(Stage, ARRIVED),
    "placed": dict.fromkeys(Stage, GAP_DUE),
    "timed": {GAP_DUE: STEADY},
}
"""For each thing that can happen, the stages that it changes. It leaves any other as it is."""


class Placement:
    """A copy of the state dies with its daemon, and no restart brings it back."""

    def __init__(self, start: str) -> None:
        self.path = [start]
        self.epoch = 0
        self.standby: str | None = None
        self.host_died = self.standby_died = False
        self.stage = STEADY
        self.wanted: str | None = None
        """Where the user wants the service, until it is there or ``failure`` says why not."""
        self.failure: str | None = None

    @property
    def host(self) -> str:
        return self.path[-1]

    @property
    def handing_over(self) -> bool:
        return self.stage in (MOVING, ASKED, ARRIVED)

    def go(self, happening: Happening) -> None:
        self.stage = TRANSITIONS[happening].get(self.stage, self.stage)

    def want(self, node: str | None) -> None:
        self.wanted, self.failure = node, None
        self.go("withdrawn")

    def ask(self) -> str | None:
        """The node that the host is to be told to hand over to, if the time for that has come."""
        if self.wanted is None or self.handing_over:
            return None
        if self.wanted == self.host:
            self.wanted = None
        else:
            self.go("asked")
        return self.wanted

    def fail(self, why: str) -> None:
        if self.stage is ASKED:
            self.wanted, self.failure = None, why
        self.go("failed")

    def place(self, host: str | None, epoch: int, *, timed: bool, down: frozenset[str]) -> None:
        """With no ``host``, the service has begun at its start."""
        self.path += [] if host is None else [host]
        self.epoch, self.host_died = epoch, self.host in down
        self.go("placed")
        if timed:
            self.go("timed")

    def stand_by(self, node: str | None, down: frozenset[str]) -> None:
        self.standby, self.standby_died = node, node in down

    def lose(self, down: frozenset[str]) -> None:
        self.host_died |= self.host in down
        self.standby_died |= self.standby in down
