"""What a ``Lab`` asks of the worker in its sandbox: one JSON line each way, one connection each."""

import socket
import struct
import zlib
from typing import Any, Literal

import msgspec
import networkx as nx
import numpy as np

from cdsma.decision import Rules
from testbed.record.events import World
from testbed.record.results import Result
from testbed.spec.actions import Action
from testbed.spec.plan import Plan
from testbed.spec.services import ServicePlan
from testbed.spec.settings import Distance, Settings
from testbed.spec.timeline import Timeline
from traffic_gen.traces.trace import Trace, Users


class TraceData(msgspec.Struct):
    """A ``Trace`` as it crosses the socket, its arrays compressed."""

    times: list[str]
    services: tuple[str, ...]
    demand: bytes
    users: tuple[tuple[str, ...], tuple[int, ...], bytes] | None

    @classmethod
    def of(cls, trace: Trace) -> "TraceData":
        def packed(array: Any, kind: type) -> bytes:
            return zlib.compress(np.ascontiguousarray(array, kind).data, 1)

        users = trace.users
        everyone = (
            None if users is None else (users.names, users.services, packed(users.at, np.int32))
        )
        return cls(list(trace.times), trace.services, packed(trace.demand, np.float64), everyone)

    def trace(self, nodes: tuple[str, ...]) -> Trace:
        def unpacked(data: bytes, kind: type, *shape: int) -> Any:
            return np.frombuffer(zlib.decompress(data), kind).reshape(len(self.times), *shape)

        users = None
        if self.users is not None:
            names, services, at = self.users
            users = Users(names, services, unpacked(at, np.int32, len(names)))
        demand = unpacked(self.demand, np.float64, -1, len(nodes))
        return Trace(nodes, self.times, demand, self.services, users)


class PlanData(msgspec.Struct):
    """A ``Plan`` as it crosses the socket."""

    settings: Settings
    attributes: dict[str, Any]
    nodes: list[tuple[str, dict[str, Any]]]
    links: list[tuple[str, str, dict[str, Any]]]
    services: tuple[ServicePlan, ...]
    rules: Rules
    hosts: frozenset[str] | None
    distance: Distance
    trace: TraceData | None

    @classmethod
    def of(cls, plan: Plan) -> "PlanData":
        graph = plan.graph
        return cls(
            settings=plan.settings,
            attributes=dict(graph.graph),
            nodes=list(graph.nodes(data=True)),
            links=list(graph.edges(data=True)),
            services=plan.services,
            rules=plan.rules,
            hosts=plan.hosts,
            distance=plan.distance,
            trace=None if plan.trace is None else TraceData.of(plan.trace),
        )

    def plan(self) -> Plan:
        graph = nx.Graph()
        graph.graph.update(self.attributes)
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(self.links)
        trace = None if self.trace is None else self.trace.trace(tuple(graph))
        return Plan(
            settings=self.settings,
            graph=graph,
            services=self.services,
            rules=self.rules,
            hosts=self.hosts,
            distance=self.distance,
            timeline=None if trace is None else Timeline.of(trace, self.settings),
        )


class ServiceStatus(msgspec.Struct, kw_only=True):
    """One service at one moment. Keys that ``Status`` has too mean the same."""

    name: str
    address: str
    share: float
    """Of all requests."""
    host: str
    standby: str | None
    searching: bool
    searches: int
    moves: int
    sent: int
    answered: int
    cost: float | None
    optimum: str | None
    """Like ``optimal_cost``, as if it had the network to itself."""
    optimal_cost: float | None
    served: float | None
    serving: bool
    unserved: list[str]
    outage: str | None


class Status(msgspec.Struct, kw_only=True):
    """A lab at one moment. Nodes are id strings.

    ``host``, ``standby`` and ``world`` are those of the first of ``services``. The rest is of all.
    """

    name: str | None
    pid: int
    """The lab's first process, as the machine numbers it."""
    host: str
    """The last node to have had the service. See ``serving``."""
    standby: str | None
    searching: bool
    searches: int
    """How many have ended."""
    moves: int
    """Hand-overs and takeovers."""
    sent: int
    answered: int
    world: World
    pids: dict[str, int]
    """Each live daemon's process id, as the sandbox numbers it."""
    folder: str | None
    served: float | None = None
    """This and the next four are those of ``events.Health``."""
    serving: bool = True
    unserved: list[str] = []
    outage: str | None = None
    unsaved: str | None = None
    warnings: list[str] = []
    flags: list[str] = []
    """So far."""
    services: list[ServiceStatus] = []
    cost: float | None = None
    """The mean over all requests, if every service is answering."""
    optimal_cost: float | None = None
    """Of the best assignment that the slots allow."""


class Finish(msgspec.Struct):
    result: Result
    unsaved: str | None
    """Why the result or some events are not on file."""


class _Call(msgspec.Struct, tag=True):
    pass


class Start(_Call):
    """Begin a run, building the network if this is the first."""

    plan: PlanData
    folder: str | None
    name: str | None
    pid: int
    continuous: bool
    search_now: bool
    started: float
    """When the command began, on the monotonic clock."""


class Apply(_Call):
    action: Action


class Inspect(_Call):
    node: str


class Shell(_Call):
    """Run Mininet's CLI on the descriptors that come with this."""

    folder: str
    """The caller's working folder."""


class ClientTotals(_Call):
    """What the caller's own clients have seen, for the views."""

    sent: int
    answered: int
    latency_ms: float | None


class Ask(_Call):
    what: Literal["search", "trace", "finish", "status", "start", "events", "close"]
    service: str | None = None


Call = Start | Apply | Inspect | Shell | ClientTotals | Ask


class Response(msgspec.Struct):
    value: Any = None
    error: str | None = None
    bad_input: bool = False


def line(message: object) -> bytes:
    return msgspec.json.encode(message) + b"\n"


def peer_is_root(connection: socket.socket) -> bool:
    """Anybody can reach or imitate an abstract socket, so both ends check the other."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return bool(struct.unpack("iII", credentials)[1] == 0)
