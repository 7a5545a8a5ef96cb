"""REPETITA's ``.graph`` files. Links and demands name a node by its place in the list."""

from topologies.draft import Draft
from topologies.numbers import either_mark
from topologies.rows import Row
from topologies.sections import cells_of, read_sections
from topologies.source import BadText, Source

OPENING = r"(nodes|edges|demands)\s+([0-9]{1,12})"


def read(source: Source) -> Draft:
    sections = read_sections(source, OPENING, ())
    if "demands" in sections and "nodes" not in sections:
        raise BadText("this is a REPETITA demand file: give it as --demand, to its .graph", 1)
    if "edges" not in sections or "nodes" not in sections:
        raise BadText("the section NODES or EDGES is missing; is the file cut short?")
    labels, places = [], []
    for row in sections["nodes"]:
        *label, x, y = cells_of(source, row, "label x y")
        labels.append(" ".join(label))
        places.append((either_mark(x, "x"), either_mark(y, "y")))
    axes = ("lon", "lat") if all(abs(x) <= 180 and abs(y) <= 90 for x, y in places) else "xy"
    draft = Draft()
    for number, (row, place) in enumerate(zip(sections["nodes"], places, strict=True)):
        source.line = row.line
        # A node of unknown place is at 0, 0.
        known = dict(zip(axes, place, strict=True)) if any(place) else {}
        draft.declare(number, {"label": labels[number], **known})
    # Delays are in microseconds, but for the sets that were made from Rocketfuel's latencies.
    delay = "delay_us"
    if not any(map(any, places)) and all(
        _link(source, row)[2][2] < 1000 for row in sections["edges"]
    ):
        delay = "delay_ms"
        draft.notes.append("took the delays as milliseconds, since none reaches 1000")
    for row in sections["edges"]:
        a, b, numbers = _link(source, row)
        values = dict(zip(("weight", "bw_kbps", delay), numbers, strict=True))
        draft.link(draft.declared(a), draft.declared(b), values, directed=True)
    return draft


def _link(source: Source, row: Row) -> tuple[str, str, list[float]]:
    _, a, b, *values = cells_of(source, row, "label src dest weight bw delay")
    return a, b, [either_mark(value, "link's value") for value in values[:3]]
