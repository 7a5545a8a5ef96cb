"""Pajek's ``.net`` files.

NetworkX's reader merges vertices that share a label, fails on those that are only counted, and
passes over lists of neighbours and all sections of links but the first.
"""

import re
from collections import Counter

from topologies.draft import Draft, check_size, node_id
from topologies.numbers import either_mark, is_number, is_whole
from topologies.rows import Rows
from topologies.source import BadText, Incomplete, Source, counted, shown
from topologies.tables import words

_OF_LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")


def read(source: Source) -> Draft:
    count, sections = _sections(source)
    draft = Draft()
    names = _read_vertices(source, sections.pop("vertices"), count, draft)

    def vertex(cell: str) -> str:
        if not is_whole(cell) or not 1 <= int(cell) <= count:
            raise BadText(f"{shown(cell)} is not the number of one of the {count:,} vertices")
        return names.get(int(cell)) or str(int(cell))

    # Where some links have a weight, the others have Pajek's default.
    lines = (row for kind in ("edges", "arcs") for row in sections.get(kind, ()))
    usual = {"weight": 1} if any(is_number("".join(row.cells[2:3])) for row in lines) else {}
    for kind, rows in sections.items():
        directed = kind != "edges"
        if kind == "matrix" and any(len(row.cells) != count for row in rows) | (len(rows) != count):
            raise Incomplete(f"the matrix is not {count} by {count}")
        for number, (source.line, cells) in enumerate(rows, 1):
            if kind == "matrix":
                for column, cell in enumerate(cells, 1):
                    if cell != "0" and (weight := either_mark(cell, "weight")):
                        a, b = vertex(str(number)), vertex(str(column))
                        draft.link(a, b, {"weight": weight}, directed=True)
            elif kind.endswith("list"):
                for cell in cells[1:]:
                    draft.link(vertex(cells[0]), vertex(cell), usual, directed=True)
            elif len(cells) < 2:
                raise Incomplete("a link needs two vertices")
            else:
                values = usual | _values(cells[2:])
                draft.link(vertex(cells[0]), vertex(cells[1]), values, directed=directed)
    if unused := count - len(draft.nodes):
        draft.about["dropped_nodes"] = unused
        draft.notes.append(f"dropped {counted(unused, 'node')} that no line names")
    return draft


def _sections(source: Source) -> tuple[int, dict[str, Rows]]:
    """The number of vertices, and the rows of the first network by the name of their section."""
    sections: dict[str, Rows] = {}
    rows, count, links = None, 0, 0
    for line in source.lines(("%", "#")):
        if opening := re.match(r"\*(\w+)\s*([0-9]{0,12})", line):
            kind = opening[1].lower()
            if kind not in (*_OF_LINKS, "vertices") or kind == "vertices" in sections:
                if sections:
                    source.notes.append(f"read the first network, up to line {source.line}")
                    break
                continue
            count = int(opening[2] or 0) if kind == "vertices" else count
            rows = sections.setdefault(kind, Rows())
        elif rows is not None:
            rows.append(source.line, cells := words(line, source.line))
            if kind != "vertices":
                links += len(cells) - 1 if kind.endswith("list") else 1
            check_size(max(count, len(sections.get("vertices", ()))), links)
    if "vertices" not in sections:
        raise BadText("there is no *Vertices line with the number of vertices")
    return count, sections


def _read_vertices(source: Source, rows: Rows, count: int, draft: Draft) -> dict[int, str]:
    """Adds the vertices, and gives each one's id by its number: its label, if all are distinct."""
    labels = Counter(node_id(cells[1]) for source.line, cells in rows if cells[1:2] > [""])
    by_label = len(labels) == len(rows) == count
    is_drawn = any(
        is_number(cell) and either_mark(cell, "x") for row in rows for cell in row.cells[2:4]
    )
    names: dict[int, str] = {}
    for source.line, (number, *cells) in rows:
        if not is_whole(number) or not 1 <= int(number) <= count or int(number) in names:
            raise BadText(f"expected a new vertex's number, up to {count:,}, found {shown(number)}")
        values: dict[str, object] = {"label": cells[0]} if cells else {}
        if is_drawn and len(cells) > 2 and is_number(cells[1]) and is_number(cells[2]):
            values.update(x=either_mark(cells[1], "x"), y=-either_mark(cells[2], "y"))  # y is down
        names[int(number)] = draft.declare(cells[0] if by_label else int(number), values)
    return names


def _values(cells: list[str]) -> dict[str, object]:
    """A weight, then names and values in turn."""
    values: dict[str, object] = {}
    if cells and is_number(cells[0]):
        values["weight"], cells = either_mark(cells[0], "weight"), cells[1:]
    return dict(zip(cells[::2], cells[1::2], strict=False)) | values
