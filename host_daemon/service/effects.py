"""All that the state machine asks of the world, and the little that it knows of its node."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from host_daemon.service.messages import CopyId, Message, Question, Snapshot
from host_daemon.service.replica import Replicated

Reason = Literal["start", "move", "takeover"]

Step = Literal[
    "asking", "copying", "copied", "in_sync", "proposed", "granted", "yielded", "serving", "pointed"
]
STEPS: tuple[Step, ...] = get_args(Step)
"""The steps of a hand-over, in order. The last two are the new primary's."""


@dataclass(slots=True)
class Send:
    node: int
    message: Message


@dataclass(slots=True)
class Answer:
    """Reply to the client at ``node``."""

    node: int
    reply: bytes
    waited: float
    """Seconds for which the request waited for the followers."""


@dataclass(slots=True)
class Ask:
    question: Question


@dataclass(slots=True)
class StartCopy:
    """Deliver ``snapshot`` at most once, then call ``Machine.copy_ended``."""

    node: int
    snapshot: Snapshot


@dataclass(slots=True)
class StopCopy:
    copy: CopyId


@dataclass(slots=True)
class Prepare:
    """Make the user's own service ready to go to ``target``, then call ``Machine.prepared``."""

    target: int


@dataclass(slots=True)
class Attach:
    """Bring the user's own service here, then call ``Machine.attached``."""

    epoch: int


@dataclass(slots=True)
class Hosting:
    """This node serves, and every switch points at it."""

    epoch: int
    reason: Reason
    search_state: bytes


@dataclass(slots=True)
class Released:
    """This node no longer serves."""


@dataclass(slots=True)
class StandbyChanged:
    node: int | None


@dataclass(slots=True)
class HandoverFailed:
    target: int
    why: str
    full: bool = False
    """The target had no slot, which is no fault."""


@dataclass(slots=True)
class Gap:
    """The longest that requests waited with none applied, around a move or takeover."""

    seconds: float


@dataclass(slots=True)
class Progress:
    step: Step


Local = (
    Answer
    | Prepare
    | Attach
    | Hosting
    | Released
    | StandbyChanged
    | HandoverFailed
    | Gap
    | Progress
)
"""The effects that are for the rest of the daemon."""
Effect = Send | Ask | StartCopy | StopCopy | Local


@dataclass
class Context:
    """What a node's roles share."""

    node: int
    keeps_standby: bool
    candidates: Callable[[], Sequence[int]]
    """Nodes that may be the standby, when none of the preferred ones can."""
    restore: Callable[[bytes, tuple[bytes, ...]], Replicated]
    attaches: bool = False
    effects: list[Effect] = field(default_factory=list)
    ignored: Counter[str] = field(default_factory=Counter)

    def emit(self, effect: Effect) -> None:
        self.effects.append(effect)

    def send(self, node: int, message: Message) -> None:
        self.effects.append(Send(node, message))
