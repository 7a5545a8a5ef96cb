"""SNDlib's native and XML formats, which hold a network, its demands or both."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from topologies.draft import Draft, check_size
from topologies.numbers import amount, either_mark
from topologies.rows import Rows
from topologies.source import BadText, Incomplete, Source, shown
from topologies.traffic import Traffic
from topologies.tree import Element

_SECTION = re.compile(r"(\w+)\s*\((\s*\))?")
_ONE_RECORD = re.compile(r"([^\s()]+)\s*(?:\(([^()]*)\)([^()]*)(?:\([^()]*\))?)?")


@dataclass
class Instance:
    nodes: Rows = field(default_factory=Rows)
    """A name, and perhaps x and y."""
    links: Rows = field(default_factory=Rows)
    """Two nodes, a capacity and a routing cost."""
    demands: Rows = field(default_factory=Rows)
    """Two nodes and a demand."""
    geographic: bool | None = None
    """``None`` where the file does not say."""


def read(source: Source) -> Draft:
    return to_draft(source, parse_native(source))


def to_draft(source: Source, instance: Instance) -> Draft:
    if instance.demands and not instance.links:
        raise BadText("this SNDlib file has demands but no links: give it as --demand, to a map")
    check_size(len(instance.nodes), len(instance.links))
    places = []
    for source.line, (_, *place) in instance.nodes:
        if place:
            places.append((either_mark(place[0], "x"), either_mark(place[1], "y")))
    geographic = instance.geographic
    if geographic is not False:  # a drawing's pixels are whole numbers, or too large for degrees
        geographic = all(abs(x) <= 180 and abs(y) <= 90 for x, y in places) and (
            geographic or not all(x.is_integer() and y.is_integer() for x, y in places)
        )
    draft = Draft()
    axes = ("lon", "lat") if geographic else ("x", "y")
    placed = iter(places)
    for source.line, (name, *place) in instance.nodes:
        draft.declare(name, dict(zip(axes, next(placed), strict=True)) if place else None)
    for source.line, (a, b, capacity, cost) in instance.links:
        values = {"capacity": _amount(capacity, "capacity"), "weight": _amount(cost, "weight")}
        # Zero means that nothing is installed yet, or that routing is free.
        values = {name: value for name, value in values.items() if value}
        draft.link(draft.declared(a), draft.declared(b), values, directed=True)
    draft.credit(traffic_of(source, instance, draft.declared))
    return draft


def traffic_of(source: Source, instance: Instance, find: Callable[[str], str]) -> Traffic:
    """The demands, between the nodes that ``find`` gives for the file's names."""
    traffic = Traffic()
    for source.line, (a, b, demand) in instance.demands:
        traffic.add(find(a), find(b), _amount(demand, "demand"))
    return traffic


def parse_native(source: Source) -> Instance:
    instance = Instance()
    section, depth = None, 0
    for line in source.lines(("#", "?")):
        line = line.partition(" #")[0].strip()
        if section is None:
            opening = _SECTION.fullmatch(line)
            if opening and not opening[2]:
                section, depth = opening[1].upper(), 1
            elif not opening and (instance.nodes or instance.demands):
                raise BadText(f"expected a section such as LINKS (, found {shown(line)}")
        elif section in ("NODES", "LINKS", "DEMANDS") and line != ")":
            _add_record(instance, section, line, source.line)
        else:
            depth += line.count("(") - line.count(")")
            section = section if depth > 0 else None
    if section:
        raise BadText(f"the section {shown(section)} is never closed; the file is cut short")
    return instance


def _add_record(instance: Instance, section: str, text: str, line: int) -> None:
    record = _ONE_RECORD.fullmatch(text)
    inside, after = ((record[part] or "").split() for part in (2, 3)) if record else ([], [])
    if record and section == "NODES" and len(inside) in (0, 2):
        instance.nodes.append(line, [record[1], *inside])
    elif section == "LINKS" and len(inside) == 2:
        capacity, _, cost = [*after, "0", "0", "0"][:3]
        instance.links.append(line, [*inside, capacity, cost])
    elif section == "DEMANDS" and len(inside) == 2 and len(after) >= 2:
        instance.demands.append(line, [*inside, after[1]])
    else:
        form = {
            "NODES": "NAME ( LONGITUDE LATITUDE )",
            "LINKS": "NAME ( NODE NODE ) CAPACITY ...",
            "DEMANDS": "NAME ( NODE NODE ) UNIT DEMAND ...",
        }[section]
        raise Incomplete(f"expected {form}, found {shown(text)}")


def _amount(text: str, what: str) -> float:
    return amount(either_mark(text, what), what)


def parse_xml_tree(root: Element) -> Instance:
    instance = Instance()
    for nodes in root.all("networkstructure", "nodes"):
        if kind := nodes.attributes.get("coordinatestype"):
            instance.geographic = kind.lower() == "geographical"
        for node in nodes.all("node"):
            x, y = (node.text_of("coordinates", axis) for axis in "xy")
            instance.nodes.append(
                node.line, [node.attributes.get("id", ""), *((x, y) if x and y else ())]
            )
    for link in root.all("networkstructure", "links", "link"):
        values = link.text_of("preinstalledmodule", "capacity"), link.text_of("routingcost")
        instance.links.append(link.line, [*_ends(link), *(value or "0" for value in values)])
    for demand in root.all("demands", "demand"):
        if (value := demand.text_of("demandvalue")) is None:
            raise BadText("a <demand> needs a <demandValue>", demand.line)
        instance.demands.append(demand.line, [*_ends(demand), value])
    return instance


def _ends(element: Element) -> tuple[str, str]:
    a, b = element.text_of("source"), element.text_of("target")
    if not a or not b:
        raise BadText(f"a <{element.tag}> needs a <source> and a <target>", element.line)
    return a, b
