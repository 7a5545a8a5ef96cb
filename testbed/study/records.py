"""What a study stores: ``study.json``, and a line of ``runs.jsonl`` for each run."""

from typing import Annotated, Any, Literal

import msgspec

from testbed.record.results import Latency
from testbed.spec.settings import Routing
from testbed.study.design import Study

STUDY_FORMAT = 3
"""In format 1, the arms were always the two routings, and ties went by node order. A study has
format 3 only if it uses an option that readers of format 2 would pass over."""

LARGEST_DRAWN = 2000
"""On a map with more nodes, no link loads are kept and no map is drawn."""

Moment = Literal["before", "after"]
MOMENTS: tuple[Moment, Moment] = ("before", "after")

LATENCY_KEYS = {
    f"latency_{when}_{part}_ms": (when, f"{part}_ms")
    for when in MOMENTS
    for part in ("mean", "p95", "path", "standby", "machine")
}
"""The figures of latency beside the medians."""

_InputFile = Annotated[str, msgspec.Meta(pattern=r"^[a-z]+-\d+(\.[a-z]+)+(:\w+)?$")]


class Case(msgspec.Struct, frozen=True, kw_only=True):
    """What a case's settings came to. Files are in the study's ``inputs`` folder."""

    map_file: _InputFile
    demand_file: _InputFile | None = None
    policy_file: _InputFile | None = None
    """With ``:function`` after it, where the user named one."""
    trace_file: _InputFile | None = None
    scenario_files: tuple[_InputFile, ...] = ()
    """The scenario, and then the files that its events name."""
    name: str
    credit: str | None = None
    nodes: int
    links: int
    size: int
    services: int = 1
    multipath: bool
    """False if no router has two next hops, so that the routings are the same."""
    second: "Case | None" = None
    """What they came to in the second arm, if that differs. The rest is the first arm's."""

    def in_arm(self, side: int) -> "Case":
        return self.second if side and self.second else self


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 2
    study: Study
    cases: tuple[Case, ...]
    began_with: int | None = None
    """How many pairs a case had before the study was first extended."""

    @property
    def same_routes(self) -> list[bool]:
        """For each case, whether its arms differ in name only."""
        # A scenario's cuts may leave equal paths where there were none.
        return [
            self.study.varied == "routing" and not (case.multipath or case.scenario_files)
            for case in self.cases
        ]


class RunRecord(msgspec.Struct, kw_only=True):
    """One run. A figure that was not measured is ``None``."""

    format: int = 2
    pair: int
    case: int
    """From 1."""
    routing: Routing
    arm: str = ""
    """The arm's key. Left out, it is the routing."""
    attempt: int = 1
    seed: int
    start: str
    error: str | None = None
    flags: list[str] = []

    final: str | None = None
    optimum: str | None = None
    path: list[str] = []
    """With several services, ``start`` and these three are the first's."""
    finals: list[str] = []
    """Of each service, if there are several."""
    beta: float | None = None
    cost: float | None = None
    optimal_cost: float | None = None
    worst_cost: float | None = None
    """No placement could have cost more."""
    migrations: int | None = None
    messages: int | None = None
    busiest_link: float | None = None
    """As a share of all demand, once the service has settled."""

    message_bytes: int | None = None
    settle_s: float | None = None
    gap_ms: float | None = None
    latency_before_ms: float | None = None
    latency_after_ms: float | None = None
    load_error: float | None = None
    requests: int | None = None
    round_requests: int | None = None
    """What a round counted, as a median."""
    lost: int | None = None
    throughput_before_mbps: float | None = None
    throughput_after_mbps: float | None = None
    background_mbps: float | None = None

    move_cost: float | None = None
    """Over time. ``cost`` and ``optimal_cost`` are then means over time too, with no β."""
    total_cost: float | None = None
    offline_cost: float | None = None
    fixed_cost: float | None = None
    stepwise_cost: float | None = None
    served: float | None = None
    state_bytes: int | None = None
    paused_ms: float | None = None

    model_final: str | None = None
    model_finals: list[str] = []
    model_beta: float | None = None
    model_cost: float | None = None
    model_total_cost: float | None = None
    model_migrations: int | None = None
    model_busiest_link: float | None = None
    beta_by_size: dict[int, float] = {}
    """The model's β for the same demand and start, at other subgraph sizes."""
    links: list[tuple[str, str, float]] = []
    """The last round's link loads. Kept for the first pairs of a case."""

    latency: dict[Moment, Latency] = {}
    """In full, at the start and at the final host. Not in bursts, where it is only a queue's."""

    birds_follow_ties: bool = False
    """Under OSPF: false in stored runs whose routers broke ties in an order of their own."""
    finished: str = ""
    worker: str | None = None
    machine: dict[str, Any] = {}

    def __post_init__(self) -> None:
        self.arm = self.arm or self.routing

    @property
    def status(self) -> Literal["valid", "flagged", "failed"]:
        return "failed" if self.error is not None else "flagged" if self.flags else "valid"

    def figure(self, key: str) -> float | None:
        """A field, or one of ``LATENCY_KEYS``."""
        when, field = LATENCY_KEYS.get(key, (None, key))
        value: float | None = getattr(self.latency.get(when) if when else self, field, None)
        return value

    @property
    def least_cost(self) -> float | None:
        """The optimum's, which earlier releases did not store."""
        if self.optimal_cost is None and self.cost is not None and self.beta:
            return self.cost / self.beta
        return self.optimal_cost

    @property
    def folder_name(self) -> str:
        return folder_name(self.pair, self.arm, self.attempt)


Both = tuple[RunRecord, RunRecord]
"""A pair's runs: that of the first arm, and that of the second."""


def folder_name(pair: int, arm: str, attempt: int) -> str:
    return f"{pair:04}-{arm}" + (f"-attempt{attempt}" if attempt > 1 else "")
