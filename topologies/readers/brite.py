"""The output of the BRITE generator."""

from topologies.draft import Draft
from topologies.numbers import either_mark
from topologies.sections import cells_of, read_sections
from topologies.source import Source

_OPENING = r"(nodes|edges):\s*\(\s*([0-9]{1,12})\s*\):?"
_VALUES = ("length_km", "delay_ms", "capacity_mbps")


def read(source: Source) -> Draft:
    sections = read_sections(source, _OPENING, ("nodes", "edges"))
    draft = Draft()
    for row in sections["nodes"]:
        node, x, y, *_ = cells_of(source, row, "id x y")
        draft.declare(node, {"x": either_mark(x, "x"), "y": either_mark(y, "y")})
    for row in sections["edges"]:
        _, a, b, *rest = cells_of(source, row, "id from to length delay bandwidth")
        values = {name: either_mark(cell, name) for name, cell in zip(_VALUES, rest, strict=False)}
        # Links between autonomous systems have the delay -1.
        known = {name: value for name, value in values.items() if value != -1}
        draft.link(draft.declared(a), draft.declared(b), known, directed=rest[-1] == "D")
    return draft
