"""SNDlib's native and XML formats, which hold a network, its demands or both."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from topologies.draft import Draft
from topologies.numbers import amount, either_mark
from topologies.source import BadText, Source, shown
from topologies.xml_text import Element

_SECTION = re.compile(r"(\w+)\s*\((\s*\))?")
_ONE_RECORD = re.compile(r"([^\s()]+)\s*(?:\(([^()]*)\)([^()]*)(?:\([^()]*\))?)?")


class Pair(NamedTuple):
    """A link or a demand."""

    line: int
    a: str
    b: str
    values: dict[str, float]


@dataclass
class Network:
    nodes: list[tuple[int, str, tuple[float, float] | None]] = field(default_factory=list)
    links: list[Pair] = field(default_factory=list)
    demands: list[Pair] = field(default_factory=list)
    geographic: bool | None = None
    """``None`` where the file does not say."""


def read(source: Source) -> Draft:
    return to_draft(source, parse_native(source))


def to_draft(source: Source, network: Network) -> Draft:
    if network.demands and not network.links:
        raise BadText("this SNDlib file has demands but no links: give it as --demand, to a map")
    places = [place for _, _, place in network.nodes if place]
    geographic = network.geographic
    if geographic is not False:  # a drawing's pixels are whole numbers, or too large for degrees
        geographic = all(abs(x) <= 180 and abs(y) <= 90 for x, y in places) and (
            geographic or not all(x.is_integer() and y.is_integer() for x, y in places)
        )
    draft = Draft()
    axes = ("lon", "lat") if geographic else ("x", "y")
    for source.line, name, place in network.nodes:
        draft.declare(name, dict(zip(axes, place or (), strict=False)))
    for source.line, a, b, values in network.links:
        # Zero means that nothing is installed yet, or that routing is free.
        values = {name: value for name, value in values.items() if value}
        draft.link(draft.declared(a), draft.declared(b), values, directed=True)
    sent: dict[str, float] = {}
    for source.line, a, b, values in network.demands:
        draft.declared(b)
        sent[draft.declared(a)] = sent.get(draft.declared(a), 0.0) + values["demand"]
    for node, total in sent.items():
        draft.node(node, {"demand": total})
    return draft


def parse_native(source: Source) -> Network:
    network = Network()
    section, depth = None, 0
    for line in source.lines(("#", "?")):
        line = line.partition(" #")[0].strip()
        if section is None:
            opening = _SECTION.fullmatch(line)
            if opening and not opening[2]:
                section, depth = opening[1].upper(), 1
            elif not opening and (network.nodes or network.demands):
                raise BadText(f"expected a section such as LINKS (, found {shown(line)}")
        elif section in ("NODES", "LINKS", "DEMANDS") and line != ")":
            _add_record(network, section, line, source.line)
        else:
            depth += line.count("(") - line.count(")")
            section = section if depth > 0 else None
    if section:
        raise BadText(f"the section {shown(section)} is never closed; the file is cut short")
    return network


def _add_record(network: Network, section: str, text: str, line: int) -> None:
    record = _ONE_RECORD.fullmatch(text)
    inside, after = ((record[part] or "").split() for part in (2, 3)) if record else ([], [])
    if record and section == "NODES" and len(inside) in (0, 2):
        place = (either_mark(inside[0], "x"), either_mark(inside[1], "y")) if inside else None
        network.nodes.append((line, record[1], place))
    elif section == "LINKS" and len(inside) == 2:
        fields = zip(("capacity", "", "weight"), after, strict=False)
        values = {name: _amount(value, name) for name, value in fields if name}
        network.links.append(Pair(line, inside[0], inside[1], values))
    elif section == "DEMANDS" and len(inside) == 2 and len(after) >= 2:
        demand = _amount(after[1], "demand")
        network.demands.append(Pair(line, inside[0], inside[1], {"demand": demand}))
    else:
        form = {
            "NODES": "NAME ( LONGITUDE LATITUDE )",
            "LINKS": "NAME ( NODE NODE ) CAPACITY ...",
            "DEMANDS": "NAME ( NODE NODE ) UNIT DEMAND ...",
        }[section]
        raise BadText(f"expected {form}, found {shown(text)}; is the file cut short?")


def _amount(text: str, what: str) -> float:
    return amount(either_mark(text, what), what)


def parse_xml_tree(source: Source, root: Element) -> Network:
    network = Network()
    for nodes in root.all("networkstructure", "nodes"):
        if kind := nodes.attributes.get("coordinatestype"):
            network.geographic = kind.lower() == "geographical"
        for node in nodes.all("node"):
            source.line = node.line
            x, y = (node.text_of("coordinates", axis) for axis in "xy")
            place = (either_mark(x, "x"), either_mark(y, "y")) if x and y else None
            network.nodes.append((node.line, node.attributes.get("id", ""), place))
    for link in root.all("networkstructure", "links", "link"):
        paths = {"capacity": ("preinstalledmodule", "capacity"), "weight": ("routingcost",)}
        network.links.append(_xml_pair(source, link, paths))
    for demand in root.all("demands", "demand"):
        network.demands.append(_xml_pair(source, demand, {"demand": ("demandvalue",)}))
        if not network.demands[-1].values:
            raise BadText("a <demand> needs a <demandValue>", demand.line)
    return network


def _xml_pair(source: Source, element: Element, paths: dict[str, tuple[str, ...]]) -> Pair:
    a, b = element.text_of("source"), element.text_of("target")
    if not a or not b:
        raise BadText(f"a <{element.tag}> needs a <source> and a <target>", element.line)
    values = {}
    for name, path in paths.items():
        for value in element.all(*path):
            source.line = value.line
            values[name] = _amount(value.text, name)
    return Pair(element.line, a, b, values)
