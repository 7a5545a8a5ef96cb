"""What the user asked for, as typed. With the map and the demand, it repeats a run."""

import math
from functools import partial
from typing import Annotated, Any, Literal

import msgspec

from cdsma.addresses import MAX_SERVICES
from host_daemon.messages import MAX_WINDOW
from testbed.spec.options import Option, RemembersNames, Scope, options_of

Routing = Literal["sp", "ecmp", "theory"]
Distance = Literal["hops", "weight", "rtt"]

_MOST_HOPS = 10**9

_Packets = partial(Option, scope="packets")
_Live = partial(Option, scope="live")


class Settings(RemembersNames, frozen=True, kw_only=True):
    """Every option of a run, named like its flag: ``Settings(topology="ring:9", state_mb=2)``.

    Nothing is checked until ``testbed.plan.make_plan`` or ``Lab`` takes them.
    """

    topology: Annotated[
        str,
        Option(
            "A file, a catalogue name (geant2012), a generator (grid:7x7, ring:20, ba:100), "
            "or an earlier run's folder.",
            "TOPOLOGY",
            path=True,
        ),
    ]
    custom: Annotated[
        str | None, Option("Run TOPOLOGY as Python and take this Mininet Topo.", "TOPO")
    ] = None
    format: Annotated[
        str | None,
        Option("The map file's format, such as edges or matrix. Default: by its content.", "NAME"),
    ] = None
    ends: Annotated[
        tuple[str, ...] | None,
        Option("The columns of a link's two nodes, by name or counted from 1.", "A,B"),
    ] = None
    routing: Annotated[
        Routing,
        Option(
            "One next hop, or all equal-cost ones (also `mp`).", words={"mp": "ecmp"}, sweep=True
        ),
    ] = "sp"
    flows: Annotated[
        int | None,
        Option(
            "Long-lived flows from each node. Default: `fresh`, a new one for each request.",
            "N",
            within=(1, 1000),
            words={"fresh": None},
        ),
    ] = None
    ecmp_hash: Annotated[
        Literal["own", "shared"],
        Option("A hash for each router, or one for all, which polarises the paths."),
    ] = "own"
    weights: Annotated[
        bool, Option("Route by the map's link weights instead of hops.", built_in=True)
    ] = False
    demand: Annotated[
        str,
        Option(
            "uniform, zipf:S, cluster:S, map, or node,demand rows.",
            "MODEL|FILE",
            sweep=True,
            path=True,
        ),
    ] = "zipf:1"
    trace: Annotated[
        str | None,
        Option(
            "Demand that moves: walk:U for U users, sun, or a series.",
            "MODEL|FILE",
            steady_load="needs",
            sweep=True,
            path=True,
        ),
    ] = None
    steps: Annotated[
        int | None,
        Option(
            "Steps of the trace. Default: 60 of a walk, 48 of sun, all of a file.",
            "N",
            within=(1, 10**7),
        ),
    ] = None
    move_price: Annotated[
        float,
        Option(
            "A move costs P times its distance: as much as P steps of all requests.",
            "P",
            within=(0, 10**6),
            sweep=True,
        ),
    ] = 0.0
    start: Annotated[
        str | None,
        Option("Where the service starts, or each of several. Default: by the seed.", "NODE"),
    ] = None
    services: Annotated[
        int | None,
        Option(
            "Services that share the network. Default: 1, or those in the demand's table.",
            "N",
            within=(1, MAX_SERVICES),
            built_in=True,
            sweep=True,
        ),
    ] = None
    popularity: Annotated[
        str, Option("How the services share the requests.", "equal|zipf:S", sweep=True)
    ] = "equal"
    slots: Annotated[
        int | None,
        Option(
            "The most services that a node may host. Default: `any`.",
            "K",
            within=(1, math.inf),
            words={"any": None},
            sweep=True,
        ),
    ] = None
    size: Annotated[
        int | None,
        Option(
            "Nodes in the subgraph. Default: 6% and at least 5.",
            "K",
            within=(2, math.inf),
            sweep=True,
        ),
    ] = None
    alpha: Annotated[
        float | None,
        Option(
            "The subgraph's size as a fraction of all nodes.",
            "A",
            within=(1e-9, 1),
            advice="For 6%, write 0.06.",
            sweep=True,
        ),
    ] = None
    radius: Annotated[
        int | None,
        Option(
            "Only nodes within R hops of the host report. Default: `all`.",
            "R",
            within=(1, _MOST_HOPS),
            words={"all": None},
            steady_load="needs",
            sweep=True,
        ),
    ] = None
    reports: Annotated[
        Literal["counts", "path"],
        Option("What a report carries: counts for each next hop, or its path, as in the paper."),
    ] = "counts"
    policy: Annotated[
        str,
        Option(
            "cdsma, lom, hop, verified, patient, stay, or your own.",
            "NAME|FILE",
            sweep=True,
            path=True,
        ),
    ] = "cdsma"
    lom_radius: Annotated[
        int, Option("How many hops around the host `lom` considers.", "R", within=(1, _MOST_HOPS))
    ] = 1
    hosts: Annotated[
        tuple[str, ...] | None, Option("Only these nodes may host the service.", "NODE,...")
    ] = None
    distance: Annotated[
        Distance | None, Option("What the cost measures. Default: what the routes minimise.")
    ] = None
    delay: Annotated[
        str | None,
        Option(
            "Each link's one-way delay.",
            "MS|map",
            within=(0, 1000),
            unit="milliseconds",
            link="delay_ms",
            steady_load="prefers",
            built_in=True,
        ),
    ] = None
    ties: Annotated[
        Literal["order", "random"],
        Option("What breaks ties in routes and decisions: node order, or one drawn by the seed."),
    ] = "order"
    seed: Annotated[
        int,
        Option(
            "Seeds the generators, the demand, the start and the ties.", "N", within=(0, 2**63 - 1)
        ),
    ] = 1

    capacity: Annotated[
        str | None,
        _Packets(
            "Each link's capacity.",
            "MBPS|map",
            within=(0.01, 1_000_000),
            unit="Mbit/s",
            link="capacity_mbps",
            steady_load="prefers",
            built_in=True,
        ),
    ] = None
    queue: Annotated[
        str | None,
        _Packets(
            "Packets that may wait at a link with a capacity. Default: 50 ms of them.",
            "PACKETS|map",
            within=(1, 1_000_000),
            unit="packets",
            link="queue_packets",
            steady_load="prefers",
        ),
    ] = None
    loss: Annotated[
        str | None,
        _Packets(
            "The packets that each link loses, each way.",
            "PERCENT|map",
            within=(0, 50),
            unit="percent",
            link="loss_percent",
        ),
    ] = None
    jitter: Annotated[
        str | None,
        _Packets(
            "How far a packet's delay on a link varies, either way.",
            "MS|map",
            within=(0, 1000),
            unit="milliseconds",
            link="jitter_ms",
            steady_load="prefers",
        ),
    ] = None
    routes: Annotated[
        Literal["static", "ospf"],
        _Packets("Routes written by the lab, or found by BIRD at each router.", built_in=True),
    ] = "static"
    arrivals: Annotated[
        Literal["even", "poisson"],
        _Packets("How each client spaces its requests.", steady_load="prefers"),
    ] = "even"
    rate: Annotated[
        float | None,
        _Packets(
            "Total requests a second. Default: 1000, less on big maps.",
            "N",
            within=(1, 1_000_000),
            steady_load="prefers",
        ),
    ] = None
    window: Annotated[
        float | None,
        _Packets(
            "Seconds that a round counts for. Default: fitted.",
            "S",
            within=(0.01, MAX_WINDOW),
            steady_load="prefers",
        ),
    ] = None
    step_length: Annotated[
        float | None,
        _Packets("Seconds that a step lasts. Default: time to follow.", "S", within=(0.2, 86_400)),
    ] = None
    burst: Annotated[
        bool,
        _Packets("Send a round's requests as fast as they are answered, and few in between."),
    ] = False
    state_mb: Annotated[
        float, _Packets("The size of the service's state, up to 100.", "MB", within=(0, 100))
    ] = 1.0
    standby: Annotated[bool, _Packets("Keep a hot standby.")] = True
    ecmp_method: Annotated[
        Literal["auto", "seed", "nftables"],
        _Packets("How routers get hashes of their own.", built_in=True),
    ] = "auto"
    datapath: Annotated[
        Literal["auto", "kernel", "userspace"], _Packets("Open vSwitch's datapath.", built_in=True)
    ] = "auto"
    controller: Annotated[
        Literal["os-ken", "ryu"], _Packets("What runs the Ryu app.", built_in=True)
    ] = "os-ken"

    scenario: Annotated[
        str | None,
        _Live("Timed events: a TOML file or a shipped name.", "FILE", steady_load="needs"),
    ] = None
    service: Annotated[
        str | None,
        _Live(
            "Your own server, in place of the store.", "COMMAND", built_in=True, steady_load="needs"
        ),
    ] = None
    port: Annotated[
        int | None,
        _Live("The TCP or UDP port of --service.", "P", within=(1, 65535), built_in=True),
    ] = None
    migrate: Annotated[
        Literal["attach", "process"],
        _Live("Re-plug the --service server, or carry it there with CRIU.", built_in=True),
    ] = "attach"
    app: Annotated[
        str | tuple[str, ...] | None,
        _Live(
            "Your own Ryu app, or one of Ryu's by its name. May be repeated.",
            "FILE",
            built_in=True,
            path=True,
        ),
    ] = None
    interval: Annotated[
        float | None,
        _Live(
            "Search this often, as well as when demand changes.",
            "S",
            within=(0.01, 86_400),
            steady_load="needs",
        ),
    ] = None
    step: Annotated[bool, _Live("Wait for the presenter between rounds.")] = False
    pace: Annotated[
        float, _Live("Pause this long at each phase of a round.", "S", within=(0, 60))
    ] = 0.0


OPTIONS = options_of(Settings)
LINK_OPTIONS = {each.option.link: each for each in OPTIONS.values() if each.option.link}
"""By the link attribute that each sets."""


def as_stored(settings: Settings) -> dict[str, Any]:
    """A run that uses none of these options is stored with no word of them."""
    values: dict[str, Any] = msgspec.to_builtins(settings)
    of_a_trace = "trace", "steps", "step_length", "move_price"
    for name in ("services", "popularity", "slots", "reports", *of_a_trace):
        if values[name] == OPTIONS[name].default:
            del values[name]
    return values


def in_scope(*scopes: Scope) -> frozenset[str]:
    return frozenset(name for name, each in OPTIONS.items() if each.option.scope in scopes)


def built_in(settings: Settings) -> dict[str, object]:
    """The settings in which two runs on one lab must agree."""
    names = (name for name, each in OPTIONS.items() if each.option.built_in)
    return {name: getattr(settings, name) for name in names}
