"""The topologies of three lab tools: containerlab, netlab and Kathará.

A segment that joins more than two devices becomes a node of its own, as a switch would be.
"""

import re
from collections.abc import Iterable, Iterator, Mapping

from topologies.draft import Draft
from topologies.limits import MAX_LAB_CHARACTERS
from topologies.numbers import to_number
from topologies.source import BadText, Incomplete, Source, check_limit, counted, shown
from topologies.yaml_text import Value, parse_yaml

_OUTSIDE = ("host", "mgmt-net", "macvlan")
"""What containerlab's links may lead to, apart from its nodes."""
_NETLAB_WAY_OUT = "let `netlab graph` write the topology as DOT, and give that file"
_NO_TC = "did not use the links' tc settings"
_INTERFACE = re.compile(r"""([\w.-]+)\[(\w+)\]\s*=\s*["']?([^"'/#\s]*)""")

_GENERATED = re.compile(r"(vlans|vrfs)\.[^.]+\.links|components\..*|links\..*|(.*\.)?_include")
"""Where a netlab topology has nodes or links that only netlab can work out."""
_NETLAB_VALUES = {
    **dict.fromkeys(("ospf.cost", "isis.metric", "isis.cost"), ("weight", 1.0)),
    "bandwidth": ("capacity_mbps", 1e6),
}

Segment = tuple[int, str, Mapping[str, Mapping[str, float]]]
"""Its line, its name, and the devices on it, each with the attributes of its own end."""


def _add_segments(source: Source, draft: Draft, segments: Iterable[Segment]) -> None:
    stubs = shared = uneven = 0
    for source.line, name, members in segments:
        devices = [draft.declared(member) for member in members]
        if len(devices) < 2:
            stubs += 1
        elif len(devices) == 2:
            one, other = members.values()
            uneven += one != other
            lower = {key: min(value, one.get(key, value)) for key, value in other.items()}
            draft.link(devices[0], devices[1], {**one, **lower})
        else:
            shared += 1
            hub = draft.declare(f"lan-{name}" if name in draft.nodes else name)
            for device, values in members.items():
                draft.link(device, hub, values)
    if stubs:
        draft.notes.append(f"left out {counted(stubs, 'link')} with only one device")
    if shared:
        draft.notes.append(f"added a node for each of {counted(shared, 'shared segment')}")
    if uneven:
        draft.notes.append(
            f"took the lower or only value where the ends of {counted(uneven, 'link')} differ"
        )


def _refuse_aliases(value: Value) -> None:
    """For a part that is read: what an alias stands for would be missing from the map."""
    if value.text.startswith("*") or "<<" in value.entries:
        raise BadText("YAML's aliases are not followed; write this part out", value.line)


def read_containerlab(source: Source) -> Draft:
    topology = parse_yaml(source).get("topology")
    for part in (topology, topology.get("nodes"), topology.get("links")):
        _refuse_aliases(part)
    if not topology.get("nodes").entries:
        raise BadText("containerlab's topology: has no nodes: below it", topology.line)
    draft = Draft()
    for name, node in topology.get("nodes").entries.items():
        source.line = node.line
        draft.declare(name)

    def segment(link: Value) -> Segment:
        ends = link.get("endpoints").items or [link.get("endpoint")]
        names = [end.text.partition(":")[0] or end.get("node").text for end in ends]
        if len(names) > 2 or not all(names):
            raise BadText("a link needs two endpoints: such as r1:eth1", link.line)
        return link.line, "", {n: {} for n in names if n in draft.nodes or n not in _OUTSIDE}

    _add_segments(source, draft, map(segment, topology.get("links").items))
    return draft


def read_netlab(source: Source) -> Draft:
    top = parse_yaml(source)
    for part in (top, top.get("nodes"), top.get("links")):
        _refuse_aliases(part)
    plugins = {top.get("plugin").text, *(plugin.text for plugin in top.get("plugin").items)}
    generated = next((value for path, value in top.paths() if _GENERATED.fullmatch(path)), None)
    if generated or {"fabric", "node.clone"} & plugins:
        raise BadText(
            f"netlab works out some of this topology's nodes or links itself; {_NETLAB_WAY_OUT}",
            (generated or top.get("plugin")).line,
        )
    draft = Draft()
    for source.line, name in _netlab_nodes(top):
        draft.node(name)
    links = enumerate(top.get("links").items, 1)
    _add_segments(source, draft, (_netlab_link(link, number, draft) for number, link in links))
    return draft


def _netlab_nodes(top: Value) -> Iterator[tuple[int, str]]:
    """Those that are listed, and the members of groups that create theirs."""
    for node in top.get("nodes").items:
        _refuse_aliases(node)
        yield node.line, node.text or node.get("name").text
    groups: dict[str, Value] = {}
    for path, value in top.paths():
        if path.startswith("nodes."):
            yield value.line, path.split(".")[1]
        elif found := re.fullmatch(r"(?:defaults\.)?groups\.([^.]+(\.\w+)?)", path):
            groups[found[1]] = value
    names = {path.partition(".")[0] for path in groups}
    for name in sorted(names):
        own = {key: groups.get(f"{name}.{key}") for key in ("_auto_create", "type", "members")}
        is_of_nodes = not own["type"] or own["type"].text == "node"
        if is_of_nodes and (_is_true(own["_auto_create"]) or _is_true(groups.get("_auto_create"))):
            _refuse_aliases(members := own["members"] or groups.get(name) or Value(top.line))
            for member in members.items:
                if member.text not in names and not re.search(r"[*?[~]", member.text):
                    yield member.line, member.text


def _is_true(value: Value | None) -> bool:
    return value is not None and value.text.lower() in ("true", "yes", "on")


def _netlab_link(link: Value, number: int, draft: Draft) -> Segment:
    """A link is ``r1-r2``, a list of nodes, or nodes and attributes side by side."""
    listed = link.items or link.get("interfaces").items
    ends = {end.text or end.get("node").text: dict(end.paths()) for end in listed}
    shared = dict(link.paths())
    for path, value in shared.items():
        name, _, rest = path.partition(".")
        # An attribute has a value, so a key with none is meant as a node.
        if name in draft.nodes or not (rest or value.text or value.items or value.entries):
            ends.setdefault(name, {})[rest] = value
    if link.text:
        names = [link.text] if link.text in draft.nodes else link.text.split("-")
        ends = {name.strip(): {} for name in names}
    is_special = any(path.partition(".")[0] in ("lag", "<<", "members") for path in shared)
    if not ends or not all(name in draft.nodes for name in ends) or is_special:
        raise BadText(
            f"cannot tell which nodes this netlab link joins; {_NETLAB_WAY_OUT}", link.line
        )
    if _is_true(shared.get("disable")):
        raise BadText("this netlab link is disabled; remove it from a copy of the file", link.line)
    if "tc" in {path.partition(".")[0] for path in shared} and _NO_TC not in draft.notes:
        draft.notes.append(_NO_TC)
    usual = _netlab_values(shared)
    return link.line, f"lan{number}", {n: usual | _netlab_values(own) for n, own in ends.items()}


def _netlab_values(given: Mapping[str, Value]) -> dict[str, float]:
    """Of a link or of one end. Its bandwidth is in bit/s."""
    for path in ("", "ospf", "isis"):
        if path in given:
            _refuse_aliases(given[path])
    values: dict[str, float] = {}
    for path, (attribute, per_unit) in _NETLAB_VALUES.items():
        if path in given:
            if (number := to_number(given[path].text.replace("_", ""))) is None:
                raise BadText(f"{path} {shown(given[path].text)} is not a number", given[path].line)
            values.setdefault(attribute, number / per_unit)
    return values


def read_kathara(source: Source) -> Draft:
    """``r1[0]=A`` puts an interface of r1 on the collision domain A."""
    check_limit(len(source.text), MAX_LAB_CHARACTERS, "characters in a lab's file")
    draft = Draft()
    domains: dict[str, tuple[int, dict[str, dict[str, float]]]] = {}
    for line in source.lines():
        if setting := _INTERFACE.match(line):
            device = draft.node(setting[1])
            if setting[2].isdigit():
                if not setting[3]:
                    raise Incomplete("this interface has no collision domain")
                domains.setdefault(setting[3], (source.line, {}))[1][device] = {}
        elif not re.match(r"\w+\s*=", line):
            raise BadText(f"expected Kathará's DEVICE[0]=DOMAIN, found {shown(line)}")
    _add_segments(source, draft, ((line, name, on) for name, (line, on) in domains.items()))
    return draft
