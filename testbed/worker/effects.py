"""What a ``LabState`` asks of the processes and the network around it. Nodes are numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Concatenate, ParamSpec

from host_daemon.control import Command
from testbed.network import Network

_P = ParamSpec("_P")


@dataclass(frozen=True)
class Tell:
    node: int
    command: Command


@dataclass(frozen=True)
class PromptLater:
    """Call a service's ``prompt`` after this many seconds."""

    service: int
    seconds: float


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
class SetControllerUp:
    up: bool


@dataclass(frozen=True)
class OnNetwork:
    """Call a method of the ``Network``. Make it with ``on_network``, where mypy checks the call."""

    method: Callable[..., object]
    arguments: tuple[object, ...]


def on_network(
    method: Callable[Concatenate[Network, _P], object], *args: _P.args, **kwargs: _P.kwargs
) -> OnNetwork:
    assert not kwargs
    return OnNetwork(method, args)


Effect = (
    Tell
    | PromptLater
    | KillDaemon
    | StartDaemons
    | PrepareWorkload
    | GiveUpMove
    | MoveWorkload
    | SetControllerUp
    | OnNetwork
)
