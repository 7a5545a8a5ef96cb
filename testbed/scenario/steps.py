"""What a scenario is made of: the lab's actions, and a few steps that only a scenario has."""

import typing
from dataclasses import dataclass

import msgspec

from testbed.spec import actions


class Settle(msgspec.Struct, frozen=True, tag="settle"):
    """Wait for the end of a search that began after the last event, and start one if need be."""


class Wait(msgspec.Struct, frozen=True, tag="wait"):
    """Do nothing, so that time can pass."""


class RestoreLinks(msgspec.Struct, frozen=True, tag="restore-links"):
    """Bring every cut link back."""


Deed = actions.Action | RestoreLinks | Settle | Wait

KINDS: dict[str, type[Deed]] = {
    str(kind.__struct_config__.tag): kind for kind in typing.get_args(Deed)
}
"""By the name that files and the command line use."""


@dataclass(frozen=True)
class Step:
    deed: Deed
    at: float = 0.0
    """Not before this many seconds from the start of the pass."""
    after: float = 0.0
    """Not before this many seconds from the end of the step before."""
    where: str = ""
    """The file and line, for messages."""


@dataclass(frozen=True)
class Scenario:
    """Timed events, from ``load_scenario``, for ``play``."""

    description: str
    steps: tuple[Step, ...]
    repeat: int = 1
