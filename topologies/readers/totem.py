"""The TOTEM toolbox's XML, in which GÉANT's and Abilene's maps and traffic were published."""

from topologies.draft import Draft
from topologies.numbers import to_number
from topologies.source import BadText, Source
from topologies.tree import Element


def read(source: Source, root: Element) -> Draft:
    draft = Draft()
    for node in root.all("topology", "nodes", "node"):
        source.line = node.line
        place = next((location.attributes for location in node.all("location")), {})
        # A node of unknown place is at 0, 0.
        draft.declare(
            node.attributes.get("id"), place if any(map(to_number, place.values())) else {}
        )
    units = {
        unit.attributes.get("type"): unit.attributes.get("value", "")
        for unit in root.all("info", "units", "unit")
    }
    metrics = {
        link.attributes.get("id"): link.text_of("static", "metric")
        for link in root.all("igp", "links", "link")
    }
    unitless = set()
    for link in root.all("topology", "links", "link"):
        source.line = link.line
        ends = [end.attributes.get("node") for end in link.children("from", "to")]
        if len(ends) != 2:
            raise BadText("a <link> needs a <from> and a <to>")
        values = {"weight": metrics.get(link.attributes.get("id"))}
        for tag, name in (("bw", "bandwidth"), ("delay", "delay")):
            if (value := link.text_of(tag)) and name in units:
                values[name] = f"{value} {units[name].lower()}"
            elif value:
                unitless.add(name)
        draft.link(draft.declared(ends[0]), draft.declared(ends[1]), values, directed=True)
    for name in sorted(unitless):
        draft.notes.append(f"left out the links' {name}, for which <units> gives no unit")
    return draft
