"""What the user asked for, as typed. With the map and the demand, it repeats a run."""

from typing import Literal

import msgspec

Routing = Literal["sp", "ecmp", "theory"]
Distance = Literal["hops", "weight", "rtt"]


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """Every option of a run. ``testbed.plan.make_plan`` checks and resolves them."""

    topology: str
    custom: str | None = None
    """The name of a Mininet ``Topo`` in ``topology``, which is then run as Python."""
    routing: Routing = "sp"
    weights: bool = False
    demand: str = "zipf:1"
    start: str | None = None
    size: int | None = None
    alpha: float | None = None
    radius: int | None = None
    policy: str = "cdsma"
    lom_radius: int = 1
    hosts: tuple[str, ...] | None = None
    distance: Distance | None = None
    """``None`` is ``weight`` with ``weights`` and ``hops`` without."""
    delay: str | None = None
    """Each link's one-way delay: milliseconds, or ``map``."""
    seed: int = 1

    # The rest only matters on packets.
    capacity: str | None = None
    """Each link's capacity: Mbit/s, or ``map``."""
    rate: float | None = None
    """Requests a second from all nodes together. ``None`` fits it to the map."""
    window: float | None = None
    """Seconds over which a round counts requests. ``None`` fits it to the map and the rate."""
    state_mb: float = 1.0
    standby: bool = True
    ecmp_method: Literal["auto", "seed", "nftables"] = "auto"
    datapath: Literal["auto", "kernel", "userspace"] = "auto"
    controller: Literal["os-ken", "ryu"] = "os-ken"
    scenario: str | None = None
    service: str | None = None
    """The command of the user's own server, in place of the key-value store."""
    port: int | None = None
    interval: float | None = None
    """In a lab that stays up, seconds between searches. ``None`` searches on changes only."""
    step: bool = False
    pace: float = 0.0
    """Seconds to dwell on each phase of a round, for an audience."""
