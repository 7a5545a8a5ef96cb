"""A run's services: their names, their shares of the requests, their demands and their starts."""

import contextlib
import math
import os
import random
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import networkx as nx

from cdsma.addresses import MAX_SERVICES
from cdsma.errors import InputError
from cdsma.model import shares
from cdsma.ties import tied
from testbed.spec.options import comma_list
from testbed.spec.settings import Settings
from topologies.source import marked_encoding, shown
from traffic_gen.demand import is_model, make_demand
from traffic_gen.demand_files import read_demands

Share = Annotated[float, msgspec.Meta(ge=0, le=1)]

STEEPEST_POPULARITY = 10


@dataclass(frozen=True)
class ServiceDemand:
    name: str
    share: Share
    """Of all the run's requests."""
    demand: dict[str, Share]
    """Every node's share of this service's requests."""


@dataclass(frozen=True)
class ServicePlan(ServiceDemand):
    """One service of a run."""

    start: str


class StoredDemands(msgspec.Struct):
    """``demand.json`` of a run with several services."""

    format: Literal[2]
    services: Annotated[list[ServiceDemand], msgspec.Meta(min_length=1, max_length=MAX_SERVICES)]

    def fits(self, graph: nx.Graph) -> bool:
        """Whether it is whole, and for this map."""
        sums = [[each.share for each in self.services], *(s.demand.values() for s in self.services)]
        return (
            all(each.share and each.demand.keys() == set(graph) for each in self.services)
            and all(math.isclose(math.fsum(values), 1) for values in sums)
            and len({each.name for each in self.services}) == len(self.services)
        )


def default_name(service: int) -> str:
    return f"svc{service + 1}"


def service_seed(seed: int, service: int) -> int:
    """The seed with which a lone service would draw the same. No two runs share one."""
    return random.Random(f"service {service} {seed}").getrandbits(63) if service else seed


def make_demands(
    settings: Settings, graph: nx.Graph, warn: Callable[[str], None]
) -> list[ServiceDemand]:
    """Each service's own draw of a model, the same file for all, or what a table gives each."""
    spec, count = settings.demand, settings.services or 1
    popularity = popularity_of(settings.popularity, count)
    if is_model(spec):
        demands = [make_demand(spec, graph, service_seed(settings.seed, k)) for k in range(count)]
    else:
        found = read_services(spec, graph, warn)
        if found[0].name:
            _check_named(settings, found)
            return found
        demands = [found[0].demand] * count
    return [ServiceDemand(default_name(k), popularity[k], demands[k]) for k in range(count)]


def read_services(spec: str, graph: nx.Graph, warn: Callable[[str], None]) -> list[ServiceDemand]:
    """From a file, or from the map. One that names no service gives one, whose name is empty."""
    if spec.strip().lower() == "map" or not os.path.exists(os.path.expanduser(spec)):
        return [ServiceDemand("", 1.0, make_demand(spec, graph, 0, warn=warn))]
    return _stored(spec, graph) or _table(spec, graph, warn)


def popularity_of(spec: str, count: int) -> list[float]:
    match [part.strip() for part in spec.lower().split(":")]:
        case ["equal" | "uniform"]:
            return [1 / count] * count
        case ["zipf", text]:
            with contextlib.suppress(ValueError):
                if 0 <= (exponent := float(text)) <= STEEPEST_POPULARITY:
                    return shares(rank**-exponent for rank in range(1, count + 1))
    raise InputError(
        f"--popularity cannot be {shown(spec)}. "
        f"Use equal, or zipf:S with S from 0 to {STEEPEST_POPULARITY}, such as zipf:1."
    )


def _stored(spec: str, graph: nx.Graph) -> list[ServiceDemand] | None:
    """A run's own file is read here, so that a repeat has the same shares to the last digit."""
    path = Path(spec).expanduser()
    if path.suffix != ".json" or not path.is_file():
        return None
    try:
        data = path.read_bytes()
        text = data.decode(marked_encoding(data) or "utf-8").removeprefix("\ufeff")
        stored = msgspec.json.decode(text, type=StoredDemands)
    except (OSError, msgspec.MsgspecError, UnicodeError, RecursionError):
        return None
    if not stored.fits(graph):
        raise InputError(
            f"{spec} holds the services of a run on another map, or has been changed. "
            "Write them as a table with the columns service, node and demand."
        )
    return stored.services


def _table(spec: str, graph: nx.Graph, warn: Callable[[str], None]) -> list[ServiceDemand]:
    tables = read_demands(spec, graph, warn=warn)
    largest = max(value for table in tables.values() for value in table.values())
    totals = [math.fsum(value / largest for value in table.values()) for table in tables.values()]
    found = []
    for (name, table), share in zip(tables.items(), shares(totals), strict=True):
        if not share:
            raise InputError(
                f"In {spec}, the service {shown(name)} has no demand, so no place is better for it "
                "than another. Give it some, or take its rows out."
            )
        own = shares(table.get(node, 0.0) for node in graph)
        found.append(ServiceDemand(name, share, dict(zip(graph, own, strict=True))))
    return found


def _check_named(settings: Settings, found: Sequence[ServiceDemand]) -> None:
    names = f"{settings.demand} names {len(found):,} service{'s' * (len(found) > 1)}"
    if len(found) > MAX_SERVICES:
        raise InputError(f"{names}, and a run takes at most {MAX_SERVICES}. Keep the largest.")
    if settings.services not in (None, len(found)):
        raise InputError(f"{names}, not {settings.services}. Leave out --services.")
    if len(found) > 1 and settings.service is not None:
        raise InputError(f"{names}, and --service is a lab's only one. Leave one of the two out.")
    asked = popularity_of(settings.popularity, len(found))
    if settings.popularity != "equal" and not all(map(tied, asked, (s.share for s in found))):
        raise InputError(f"{names} and gives each its share. Leave out --popularity.")


def choose_starts(
    settings: Settings,
    graph: nx.Graph,
    count: int,
    hosts: frozenset[str] | None,
    find: Callable[[str], str],
) -> list[str]:
    """Where each service starts, within the slots. ``find`` gives the node that a name means."""
    candidates = [node for node in graph if hosts is None or node in hosts]
    slots = settings.slots or count
    if slots * len(candidates) < count:
        raise InputError(
            f"{count} services do not fit on {len(candidates):,} node{'s' * (len(candidates) > 1)} "
            f"with --slots {slots}. Give --slots {math.ceil(count / len(candidates))} or more, "
            f"{'more --hosts, ' * (hosts is not None)}or fewer services."
        )
    given = [] if settings.start is None else _named_starts(settings.start, graph, count, find)
    if barred := [name for name, node in given if hosts is not None and node not in hosts]:
        raise InputError(
            f"The service cannot start at {barred[0]}, which is not among --hosts. "
            "Add it there, or choose another --start."
        )
    starts = [node for _, node in given]
    for node, asked in Counter(starts).items():
        if asked > slots:
            raise InputError(
                f"--start puts {asked} services at {node}, and --slots is {slots}. "
                "Name other nodes, or just one: those that do not fit there start nearby."
            )
    if 0 < len(starts) < count:
        hops = nx.single_source_shortest_path_length(graph, starts[0])
        nearest = sorted(candidates, key=hops.__getitem__)
        return [nearest[service // slots] for service in range(count)]
    for service in range(len(starts), count):
        rng = random.Random(f"start {service_seed(settings.seed, service)}")
        while starts.count(node := rng.choice(candidates)) >= slots:
            pass
        starts.append(node)
    return starts


def _named_starts(
    text: str, graph: nx.Graph, count: int, find: Callable[[str], str]
) -> list[tuple[str, str]]:
    """One node for all, or one for each. A node's own name may have a comma."""
    names = comma_list(text)
    if count == 1 or len(names) < 2 or text in graph or text in dict(graph.nodes("label")).values():
        return [(text, find(text))]
    if len(names) != count:
        raise InputError(
            f"--start names {len(names)} nodes for {count} services. Name one, or one for each."
        )
    return [(name, find(name)) for name in names]
