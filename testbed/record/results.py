"""``result.json``, which is also what ``--json`` prints. Nodes are id strings."""

from typing import Any

import msgspec
from msgspec import UNSET, UnsetType

RESULT_FORMAT = 2
"""The newest."""

SERVICE_DATA = ("state", "replication", "relay", "burst_sent", "burst_over")
"""Kinds of message that carry or pace the requests and the state, and would dwarf the others."""


def format_for(services: int) -> int:
    """Of a run's files. A reader of format 1 would take several services for one that wanders."""
    return 1 if services == 1 else 2


class RoundRecord(msgspec.Struct, kw_only=True):
    """One round of a search. Loads and demands are shares of all demand."""

    host: str
    load: dict[str, float]
    subgraph: list[str]
    effective_demand: dict[str, float]
    costs: dict[str, float] = {}
    """Each member's cost as the host saw it."""
    links: list[tuple[str, str, float]] = []
    """The share of all demand that went from a node to a next hop."""
    target: str | None = None
    counted: int | None = None
    """On packets, the requests that the reports describe."""
    load_error: float | None = None
    """On packets, the largest difference between a measured load and the model's."""
    service: str | UnsetType = UNSET
    full: list[str] | UnsetType = UNSET
    """The nodes that would have been better, and had no free slot."""
    exchange: str | UnsetType = UNSET
    """The service at ``target`` that was to take this one's place."""


class ServiceResult(msgspec.Struct, kw_only=True):
    """One of several services. Its costs are means over its own requests."""

    name: str
    share: float
    """Of all requests."""
    start: str
    final: str
    path: list[str]
    migrations: int
    start_cost: float
    cost: float
    optimum: str | None
    """Like ``optimal_cost`` and ``beta``, as if it had the network to itself."""
    optimal_cost: float | None
    beta: float | None
    assigned: str | None
    """Its node in the best assignment of all the services."""

    # The rest is measured on packets only.
    requests: "Requests | None" = None
    max_gap_ms: float | None = None
    latency_before: "Latency | None" = None
    latency_after: "Latency | None" = None


class Traffic(msgspec.Struct):
    count: int = 0
    bytes: int | None = None


class Requests(msgspec.Struct, kw_only=True):
    sent: int
    answered: int
    lost: int
    applied_twice: int
    retries: int
    records_agree: bool | None
    """Whether the clients' records match the store's final contents. ``None`` with no store."""


class Timing(msgspec.Struct, kw_only=True):
    startup_s: float
    total_s: float
    max_gap_ms: float
    settle_s: float
    """From the first advertisement to the decision to stay."""


class Latency(msgspec.Struct):
    mean_ms: float
    p50_ms: float
    p95_ms: float
    requests: int | None = None
    percentiles_ms: list[float] = []
    """The CDF: the least, the 99 percentiles, and the most."""
    path_ms: float | None = None
    standby_ms: float | None = None
    machine_ms: float | None = None
    """The last three add up to the mean. They are measured where links have a delay or a limit."""


class OverTime(msgspec.Struct, kw_only=True):
    """A trace, or a lab that stayed up. Costs are means over the time in which requests were
    answered. With several services, each has its share in them."""

    seconds: float | None = None
    """``None`` on the model, like the bytes."""
    cost: float
    optimal_cost: float
    """Of an optimum that moves at once, and for nothing."""
    fixed_host: str | None
    """The best node to have stayed at. ``None`` for several services, or if each node failed."""
    fixed_cost: float | None
    served: float
    """The mean share of demand that was being answered."""
    moves: int
    state_bytes: int | None = None
    """Copied to new hosts and standbys."""
    control_bytes: int | None = None
    steps: float | None = None
    """That time in steps. Earlier releases have ``None`` from here on."""
    move_cost: float | None = None
    """The moves' prices, over the steps."""
    total_cost: float | None = None
    offline_cost: float | None = None
    """The least total for one who knows the future and has the same start."""
    lower_bound: bool = False
    """The optimal, fixed and offline costs take no account of slots."""
    stepwise_cost: float | None = None
    """On packets, the total if each step had been served from where it began, as on the model."""
    paused_ms: float | None = None
    """On packets, the sum of the gaps at all moves. ``process_moves`` have their own."""


class ProcessMove(msgspec.Struct, kw_only=True):
    """The server's process was paused, to be carried from ``source`` to ``target``."""

    source: str
    target: str
    bytes: int
    """All that arrived, before the pause and in it."""
    pause_ms: float
    steps_ms: dict[str, float]
    """The pause by step: ``checkpoint``, ``transfer``, ``restore``, ``switch``, and ``undo``."""
    precopy_bytes: int = 0
    precopy_ms: float = 0.0
    """The memory that was sent ahead while the server still ran, and how long that took."""
    error: str | None = None
    """Why it went on at ``source`` instead."""


class LinkTraffic(msgspec.Struct):
    """What one direction of a link sent during the run, in whole Ethernet frames."""

    source: str
    target: str
    bytes: int
    mean_mbps: float
    peak_mbps: float
    """Between two ticks."""
    mean_use: float | None = None
    peak_use: float | None = None
    """The last two are shares of its capacity, where it had one."""


class Reroute(msgspec.Struct, kw_only=True):
    """OSPF has followed a change, or several that came before it had followed the first."""

    at: float
    """When the last of them happened, in the events' seconds."""
    seconds: float
    """From then until every router had shortest paths again."""
    changes: int
    """0 if the routes went wrong by themselves, as when hellos are lost."""
    delayed: int
    """Requests that were sent again or held back, from the first change on."""


class Result(msgspec.Struct, kw_only=True):
    format: int = 1
    mode: str
    """``packets`` or ``model``."""
    topology: str
    routing: str
    policy: str
    size: int
    seed: int
    start: str
    final: str
    path: list[str]
    migrations: int
    cost: float
    start_cost: float
    optimum: str | None
    """``None``, like ``optimal_cost`` and ``beta``, where the exact optimum was left out."""
    optimal_cost: float | None
    beta: float | None
    services: list[ServiceResult] | UnsetType = UNSET
    """If there are several. Then the nodes above are the first's, and the figures are of all."""
    rounds: list[RoundRecord]
    messages: dict[str, Traffic]
    """Control messages by kind."""
    notes: list[str] = []

    # The rest is measured on packets only.
    requests: Requests | None = None
    timing: Timing | None = None
    latency_before: Latency | None = None
    latency_after: Latency | None = None
    over_time: OverTime | None = None
    process_moves: list[ProcessMove] = []
    ignored: dict[str, int] = {}
    """Datagrams that daemons counted and ignored, by reason."""
    flags: list[str] = []
    """Why the run's figures should not be trusted. Empty for a valid run."""
    machine: dict[str, Any] = {}
    links: list[LinkTraffic] = []
    reroutes: list[Reroute] = []
