"""What a ``LabState`` asks of the processes and the network around it. Nodes are numbers."""

from dataclasses import dataclass

from host_daemon.control import Command


@dataclass(frozen=True)
class Tell:
    node: int
    command: Command


@dataclass(frozen=True)
class KillDaemon:
    node: int


@dataclass(frozen=True)
class StartDaemons:
    nodes: tuple[int, ...]


@dataclass(frozen=True)
class PrepareWorkload:
    """Make the workload ready to move, and tell the source's daemon how that went."""

    source: int
    target: int


@dataclass(frozen=True)
class GiveUpMove:
    """Undo the workload's move, if one is under way and ``node`` has a part in it."""

    node: int
    why: str


@dataclass(frozen=True)
class MoveWorkload:
    """Bring the workload to this node, and tell its daemon how that went."""

    node: int


@dataclass(frozen=True)
class SetLinkUp:
    one: int
    other: int
    up: bool
    silent: bool = False


@dataclass(frozen=True)
class ShapeLink:
    one: int
    other: int
    values: dict[str, float]
    """All of the link's attributes."""


@dataclass(frozen=True)
class SetBirdUp:
    node: int
    up: bool


@dataclass(frozen=True)
class SetRouterUp:
    node: int
    up: bool


@dataclass(frozen=True)
class SetControllerUp:
    up: bool


@dataclass(frozen=True)
class ReplaceSwitch:
    node: int


@dataclass(frozen=True)
class Reroute:
    routing: str


@dataclass(frozen=True)
class LoseControl:
    fraction: float


InfrastructureEffect = (
    SetLinkUp
    | ShapeLink
    | SetBirdUp
    | SetRouterUp
    | SetControllerUp
    | ReplaceSwitch
    | Reroute
    | LoseControl
)
Effect = (
    Tell
    | KillDaemon
    | StartDaemons
    | PrepareWorkload
    | GiveUpMove
    | MoveWorkload
    | InfrastructureEffect
)
