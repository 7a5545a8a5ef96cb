"""The topologies of three lab tools: containerlab, netlab and Kathará.

A segment that joins more than two devices becomes a node of its own, as a switch would be.
"""

import re
from collections.abc import Collection, Iterable, Mapping

from topologies.draft import Draft
from topologies.limits import MAX_LAB_CHARACTERS
from topologies.numbers import to_number
from topologies.source import BadText, Source, check_limit, counted, shown
from topologies.yaml_text import Value, parse_yaml

_OUTSIDE = ("host", "mgmt-net", "macvlan")
"""What containerlab's links may lead to, apart from its nodes."""
_NETLAB_WAY_OUT = "let `netlab graph` write the topology as DOT, and give that file"
_INTERFACE = re.compile(r"""([\w.-]+)\[(\w+)\]\s*=\s*["']?([^"'/#\s]*)""")

Segment = tuple[int, str, Collection[str], Mapping[str, object]]
"""Its line, its name, the devices on it and its attributes."""


def _add_segments(source: Source, draft: Draft, segments: Iterable[Segment]) -> None:
    stubs = shared = 0
    for source.line, name, members, values in segments:
        devices = [draft.declared(member) for member in members]
        if len(devices) < 2:
            stubs += 1
        elif len(devices) == 2:
            draft.link(devices[0], devices[1], values)
        else:
            shared += 1
            hub = draft.declare(f"lan-{name}" if name in draft.nodes else name)
            for device in devices:
                draft.link(device, hub, values)
    if stubs:
        draft.notes.append(f"left out {counted(stubs, 'link')} with only one device")
    if shared:
        draft.notes.append(f"added a node for each of {counted(shared, 'shared segment')}")


def read_containerlab(source: Source) -> Draft:
    topology = parse_yaml(source).get("topology")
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
        return link.line, "", [n for n in names if n in draft.nodes or n not in _OUTSIDE], {}

    _add_segments(source, draft, map(segment, topology.get("links").items))
    return draft


def read_netlab(source: Source) -> Draft:
    top = parse_yaml(source)
    plugins = [top.get("plugin").text, *(plugin.text for plugin in top.get("plugin").items)]
    has_own_links = any(
        entry.get("links").items
        for key in ("vlans", "vrfs")
        for entry in top.get(key).entries.values()
    )
    if has_own_links or top.get("components").entries or {"fabric", "node.clone"} & set(plugins):
        raise BadText(f"netlab adds nodes or links of its own to this topology; {_NETLAB_WAY_OUT}")
    draft = Draft()
    nodes = top.get("nodes")
    source.line = nodes.line
    for name in [*nodes.entries, *(node.text or node.get("name").text for node in nodes.items)]:
        draft.declare(name)
    if top.get("links").entries:
        raise BadText(f"this netlab topology has its links in groups; {_NETLAB_WAY_OUT}")
    links = enumerate(top.get("links").items, 1)
    _add_segments(source, draft, (_netlab_link(link, number, draft) for number, link in links))
    return draft


def _netlab_link(link: Value, number: int, draft: Draft) -> Segment:
    """A link is ``r1-r2``, a list of nodes, or nodes and attributes side by side."""
    listed = link.items or link.get("interfaces").items
    members = [end.text or end.get("node").text for end in listed]
    members += [name for name in link.entries if name in draft.nodes]
    if link.text:
        members = [link.text] if link.text in draft.nodes else link.text.split("-")
    if not members or not all(name in draft.nodes for name in members) or "lag" in link.entries:
        raise BadText(
            f"cannot tell which nodes this netlab link joins; {_NETLAB_WAY_OUT}", link.line
        )
    bits = to_number(link.get("bandwidth").text)
    values = {
        "capacity_mbps": bits and bits / 1e6,
        "weight": link.get("ospf.cost").text or link.get("ospf").get("cost").text,
    }
    return link.line, f"lan{number}", members, values


def read_kathara(source: Source) -> Draft:
    """``r1[0]=A`` puts an interface of r1 on the collision domain A."""
    check_limit(len(source.text), MAX_LAB_CHARACTERS, "characters in a lab's file")
    draft = Draft()
    domains: dict[str, tuple[int, dict[str, None]]] = {}
    for line in source.lines():
        if setting := _INTERFACE.match(line):
            device = draft.node(setting[1])
            if setting[2].isdigit():
                if not setting[3]:
                    raise BadText("this interface has no collision domain; is the file cut short?")
                domains.setdefault(setting[3], (source.line, {}))[1][device] = None
        elif not re.match(r"\w+\s*=", line):
            raise BadText(f"expected Kathará's DEVICE[0]=DOMAIN, found {shown(line)}")
    _add_segments(source, draft, ((line, name, on, {}) for name, (line, on) in domains.items()))
    return draft
