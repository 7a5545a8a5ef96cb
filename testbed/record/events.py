"""``events.jsonl``: all that the terminal view, the web page and the report are drawn from.

Each line is one event, with its kind in ``type`` and, in ``t``, the seconds since the command
started. Nodes are id strings.
"""

from typing import Any, Literal

import msgspec
from msgspec import UNSET, UnsetType

from testbed.record.results import ProcessMove, Reroute, Result

EVENTS_FORMAT = 2
"""The newest."""

PhaseName = Literal["waiting", "advertise", "measure", "subgraph", "ping", "decide", "handover"]

Usage = tuple[str, str, int, float, float | None]
"""From a node to a neighbour: bytes so far, Mbit/s since the last tick, and that over capacity."""


class _Event(msgspec.Struct, kw_only=True, tag_field="type", tag=str.lower):
    t: float = 0.0


class _OfService(_Event, kw_only=True):
    service: str | UnsetType = UNSET
    """Its name, if the run has several. ``UNSET`` is false, and is not stored."""


class Node(msgspec.Struct):
    id: str
    label: str
    lat: float | None = None
    lon: float | None = None


class Begin(_Event, kw_only=True):
    """The first line."""

    format: int = 1
    mode: Literal["packets", "model"]
    name: str
    nodes: list[Node]
    links: list[tuple[str, str]]
    settings: dict[str, Any]
    services: list[str] | UnsetType = UNSET
    """Their names, if there are several."""


class Stage(_Event, kw_only=True):
    """Progress while the lab starts or stops."""

    text: str


class Ready(_Event, kw_only=True):
    """Every node's first request has been answered, unless a user's Ryu app has ``blocked`` it."""

    machine: dict[str, Any]
    blocked: bool | UnsetType = UNSET


class World(_OfService, kw_only=True):
    """The truth, which only the harness knows. Repeated whenever some of it changes."""

    demand: dict[str, float]
    optimum: str | None
    optimal_cost: float | None
    costs: dict[str, float]
    """The true cost of having the service at each node, where it was computed."""
    routing: str
    policy: str
    links_down: list[tuple[str, str]] = []
    nodes_down: list[str] = []
    daemons_down: list[str] = []
    controller_up: bool = True
    birds_down: list[str] = []
    converging: bool = False
    """OSPF has yet to follow a change."""
    step: bool = False
    switches_down: list[str] = []
    """Those that lost their rules, and have had no controller since."""
    control_loss: float = 0.0
    """The fraction of control packets that are dropped."""
    share: float | UnsetType = UNSET
    """Of all requests, if there are several services."""
    trace_step: int | UnsetType = UNSET
    """From 0, while a trace plays. A step with no requests has a demand of 0 and no costs."""
    trace_time: str | UnsetType = UNSET
    """What the trace calls that step."""
    users: dict[str, str] | UnsetType = UNSET
    """Each user's node, if the trace has users."""


class Health(_OfService, kw_only=True):
    """What is wrong with the service. Until the first of these, nothing is."""

    served: float | None = 1.0
    """The share of all demand that is being answered. ``None`` with the user's own clients."""
    serving: bool = True
    """Some node's requests are answered."""
    unserved: list[str] = []
    outage: str | None = None
    """In words."""
    unsaved: str | None = None
    """Why events are waiting in memory."""


class Placed(_OfService, kw_only=True):
    """The service has a new host or a new standby."""

    host: str
    standby: str | None
    reason: Literal["start", "move", "takeover", "standby"]
    gap_ms: float | None = None


class Phase(_OfService, kw_only=True):
    """A round enters a phase. Rounds count from 1 within a search, searches from 1 in a run."""

    search: int
    round: int
    host: str
    phase: PhaseName
    nodes: list[str] = []
    """The members, for ``subgraph`` and ``ping``; the target, for ``handover``."""


class Measured(_OfService, kw_only=True):
    """The reports are in. Values are shares of all demand."""

    host: str
    load: dict[str, float]
    links: list[tuple[str, str, float]]


class Decided(_OfService, kw_only=True):
    """The host has decided. With no ``target`` it stays."""

    host: str
    subgraph: list[str]
    effective_demand: dict[str, float]
    costs: dict[str, float]
    target: str | None
    full: list[str] | UnsetType = UNSET
    """The nodes that would be better, and have no free slot."""
    exchange: str | UnsetType = UNSET
    """The service at ``target`` that is to take this one's place."""


class Handover(_OfService, kw_only=True):
    """A hand-over has reached one of its steps, at the old host or at the new."""

    node: str
    step: str
    at: float
    """Like ``t``, but as the daemon itself read the clock."""


class Migrated(_Event, kw_only=True, tag="carried"):
    """The server's process has moved, or has failed to and goes on where it was."""

    move: ProcessMove


Carried = Migrated
"""Its name in earlier releases."""


class Settled(_OfService, kw_only=True):
    """A search has ended."""

    search: int
    host: str
    moves: int


class Tick(_Event, kw_only=True):
    """The clients' totals so far, and their latency and the meters' rates since the last tick."""

    sent: int
    answered: int
    retries: int
    latency_ms: float | None
    links: list[tuple[str, str, float]]
    """Requests a second from a node to a next hop."""
    usage: list[Usage] = []
    """All traffic, on the links that have had any since the last tick."""


class Rerouted(_Event, kw_only=True):
    """OSPF has converged, and the clients have caught up."""

    reroute: Reroute


class Acted(_Event, kw_only=True):
    """An action was applied."""

    action: dict[str, Any]


class Note(_Event, kw_only=True):
    """A warning, or with ``source`` a line from or about one of the user's Ryu apps."""

    text: str
    source: str | UnsetType = UNSET


class Finished(_Event, kw_only=True):
    """The last line."""

    result: Result | None
    error: str | None = None


AboutService = World | Health | Placed | Phase | Measured | Decided | Handover | Settled
Event = (
    Begin
    | Stage
    | Ready
    | World
    | Health
    | Placed
    | Phase
    | Measured
    | Decided
    | Handover
    | Migrated
    | Settled
    | Tick
    | Rerouted
    | Acted
    | Note
    | Finished
)
