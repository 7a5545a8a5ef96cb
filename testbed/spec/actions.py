"""What can be done to a running lab, from Python, the command line, a scenario or the page.

Nodes are named by id or by unique label. Where a lab has several services, ``service`` names one.
Without it, ``Move`` and ``CrashHost`` mean the first, and the others mean all.
"""

from typing import Literal

import msgspec


def _kebab(name: str) -> str:
    return "".join(f"-{c.lower()}" if c.isupper() else c for c in name).lstrip("-")


class _Action(msgspec.Struct, frozen=True, tag_field="do", tag=_kebab, forbid_unknown_fields=True):
    pass


class SetDemand(_Action, frozen=True):
    """Replace the demand: any value that ``--demand`` takes."""

    demand: str
    seed: int | None = None
    service: str | None = None


class HotSpot(_Action, frozen=True):
    """Give one node a share of all demand, in place of any earlier hot spot."""

    node: str
    share: float = 0.6
    service: str | None = None


class CutLink(_Action, frozen=True, omit_defaults=True):
    """Take a link down. Routes follow."""

    a: str
    b: str
    silent: bool = False


class RestoreLink(_Action, frozen=True):
    """Bring a cut link back."""

    a: str
    b: str


class SetLink(_Action, frozen=True, omit_defaults=True):
    """Change a link, in both directions. What is not given stays, and 0 is none."""

    a: str
    b: str
    delay: float | None = None
    capacity: float | None = None
    loss: float | None = None
    jitter: float | None = None
    queue: float | None = None


class CrashBird(_Action, frozen=True):
    """Kill a router's OSPF daemon. When its neighbours notice, the node is cut off."""

    node: str


class RestartBird(_Action, frozen=True):
    """Start a router's OSPF daemon again. With no node, all that are down."""

    node: str | None = None


class CrashNode(_Action, frozen=True):
    """Kill a node's daemon and take its router's links down."""

    node: str


class CrashDaemon(_Action, frozen=True):
    """Kill a node's daemon. Its router goes on forwarding."""

    node: str


class CrashHost(_Action, frozen=True):
    """Kill the daemon that has the service."""

    service: str | None = None


class RestartNode(_Action, frozen=True):
    """Bring a crashed node or daemon back, with no memory. With no node, all that are down."""

    node: str | None = None


class CrashController(_Action, frozen=True):
    """Kill the Ryu app."""


class RestartController(_Action, frozen=True):
    """Start the Ryu app again."""


class RestartSwitch(_Action, frozen=True):
    """Make a node's switch lose its rules and its connection to the Ryu app."""

    node: str


class SetRouting(_Action, frozen=True):
    """Switch every router between single-path and ECMP."""

    routing: Literal["sp", "ecmp"]


class SetPolicy(_Action, frozen=True):
    """Use another policy from the next round on."""

    policy: str


class Move(_Action, frozen=True):
    """Hand the service over to a node."""

    node: str
    service: str | None = None


class Search(_Action, frozen=True):
    """Start a search now."""

    service: str | None = None


class StepMode(_Action, frozen=True):
    """Wait, or stop waiting, for the presenter between rounds."""

    on: bool = True


class NextRound(_Action, frozen=True):
    """In step mode, let the waiting round begin."""

    service: str | None = None


class DropControl(_Action, frozen=True):
    """Drop a fraction of the daemons' control packets at random. 0 stops it."""

    fraction: float


Action = (
    SetDemand
    | HotSpot
    | CutLink
    | RestoreLink
    | SetLink
    | CrashBird
    | RestartBird
    | CrashNode
    | CrashDaemon
    | CrashHost
    | RestartNode
    | CrashController
    | RestartController
    | RestartSwitch
    | SetRouting
    | SetPolicy
    | Move
    | Search
    | StepMode
    | NextRound
    | DropControl
)

_NODE = "An id, a label, or a role such as @host or @east."
KEYS = {
    "node": ("NODE", _NODE),
    "a": ("NODE", _NODE),
    "b": ("NEIGHBOUR", "The link's other end."),
    "demand": ("MODEL|FILE", "uniform, zipf:S, cluster:S, map, or node,demand rows."),
    "service": ("NAME", "One of several services. Default: all, or the first where one is needed."),
    "seed": ("N", "Ranks the nodes of a model. Default: the lab's seed."),
    "share": ("X", "Above 0 and at most 1."),
    "routing": ("sp|ecmp", "One next hop, or all equal-cost ones."),
    "policy": ("NAME|FILE", "cdsma, lom, verified, or your own."),
    "fraction": ("FRACTION", "From 0 to 1."),
    "on": (None, "Whether to wait."),
    "silent": (None, "The link stays up and loses everything, so OSPF's dead timer must find it."),
    "delay": ("MS", "One way."),
    "capacity": ("MBPS", "Each way. 0 is unlimited."),
    "loss": ("PERCENT", "Each way."),
    "jitter": ("MS", "How far the delay varies, either way."),
    "queue": ("PACKETS", "How many may wait. 0 is 50 ms of them."),
}
"""For each key of an action: what stands for its value in the help, and the help."""


def node_fields(action: msgspec.Struct) -> dict[str, str]:
    """The fields that name a node."""
    names = {field: getattr(action, field, None) for field in ("node", "a", "b")}
    return {field: name for field, name in names.items() if name is not None}
