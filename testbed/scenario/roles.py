"""Names for nodes by their role, such as ``@host``, with which a scenario fits any map."""

import functools
import re
from collections import defaultdict
from typing import TYPE_CHECKING

import msgspec
import networkx as nx

import topologies
from cdsma.errors import InputError, RunError
from testbed.scenario.steps import Deed
from testbed.spec.actions import node_fields
from testbed.spec.plan import Plan
from topologies.geography import places
from topologies.layout import positions
from topologies.source import shown

if TYPE_CHECKING:
    from testbed.lab import Lab, Status

LIVE_ROLES = ("@host", "@standby", "@optimum", "@worst", "@feeder")
"""These depend on the moment, and on the service: ``@host:NAME``, or else the first."""
_ENDS = {"@west": 0.0, "@east": 1.0}
_ACROSS = re.compile(r"@across:\s*(0?\.[0-9]+|0|1|1\.0+)")


def resolve_fixed(name: str, graph: nx.Graph) -> str:
    """A node's id, or one of ``LIVE_ROLES``. A node that really has such a name comes first."""
    try:
        return topologies.find_node(graph, name)
    except InputError:
        role = name.strip().lower()
        if not role.startswith("@"):
            raise
    word, service = split_role(name)
    if word in LIVE_ROLES:
        return f"{word}:{service}" if service else word
    across = _ACROSS.fullmatch(role)
    fraction = float(across[1]) if across else _ENDS.get(role)
    if fraction is None:
        raise InputError(
            f"there is no role {shown(name)}. Use {', '.join([*LIVE_ROLES, *_ENDS])}, "
            "or @across:F with F from 0 (west) to 1 (east)."
        )
    west_to_east = _west_to_east(graph)
    return west_to_east[round(fraction * (len(west_to_east) - 1))]


def split_role(name: str) -> tuple[str, str]:
    """The role itself, and the name of any service after it."""
    word, _, service = name.partition(":")
    return word.strip().lower(), service.strip()


def _west_to_east(graph: nx.Graph) -> list[str]:
    """By longitude, or on a map with none, from the left of its picture."""
    located = [node for node, data in graph.nodes(data=True) if {"lon", "lat"} <= data.keys()]
    points = places(graph) if len(located) > 1 else positions(graph)
    return sorted(located if len(located) > 1 else graph, key=lambda node: points[node][0])


def find_in_lab(name: str, lab: "Lab", service: str | None = None) -> str:
    """The id of the node that has this id, label or role at the moment."""
    node = resolve_fixed(name, lab.plan.graph)
    if node in lab.plan.graph:
        return node
    return _holder(node, lab.plan, lab.status(split_role(node)[1] or service))


def resolve(deed: Deed, lab: "Lab") -> Deed:
    """The deed with an id in place of each name and role."""
    graph = lab.plan.graph
    names = {field: resolve_fixed(name, graph) for field, name in node_fields(deed).items()}
    status = functools.cache(lab.status)  # one moment for both ends of a link
    for field, name in names.items():
        if name not in graph:
            service = split_role(name)[1] or getattr(deed, "service", None)
            names[field] = _holder(name, lab.plan, status(service))
    return msgspec.structs.replace(deed, **names)


def _holder(name: str, plan: Plan, status: "Status") -> str:
    role, world = split_role(name)[0], status.world
    down = {*world.nodes_down, *world.daemons_down}
    holder: str | None = status.host
    if role == "@standby":
        holder = status.standby
    elif role == "@optimum":
        holder = world.optimum
    elif role == "@worst":
        live = (node for node in world.costs if node not in down)
        holder = max(live, key=world.costs.__getitem__, default=None)
    elif role == "@feeder":
        holder = _feeder(plan, status, down)
    if holder is None:
        raise RunError(f"No node is {name} at the moment.")
    return holder


def _feeder(plan: Plan, status: "Status", down: set[str]) -> str | None:
    """The host's neighbour with the most demand behind it, of those with another way round."""
    graph, world, host = plan.graph.copy(), status.world, status.host
    graph.remove_edges_from(world.links_down)
    graph.remove_nodes_from(set(world.nodes_down) - {host})
    weight = "weight" if plan.settings.weights else None
    behind: defaultdict[str, float] = defaultdict(float)
    for node, path in nx.shortest_path(graph, host, weight=weight).items():
        if node != host:
            behind[path[1]] += 0.0 if node in down else world.demand[node]
    bridges = {end for link in nx.bridges(graph, host) if host in link for end in link}
    return max(behind, key=lambda node: (node not in bridges, behind[node]), default=None)
