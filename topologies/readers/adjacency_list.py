"""NetworkX's adjacency lists: a node and its neighbours on one line, or on several."""

import re
from itertools import islice

from topologies.draft import Draft, check_size
from topologies.readers.edge_list import attribute_dict
from topologies.rows import Rows
from topologies.source import BadText, Source, ambiguous, shown
from topologies.tables import Table, read_table

_STAMP = re.compile(r"(?m)^# GMT \w{3} \w{3} +\d+ [\d:]{8} \d{4} *$")
_COUNT = re.compile(r"(\S+)[\s,;|]([0-9]{1,9})")
_NEIGHBOUR = re.compile(r"([^\s{]+)[\s,;|]\{(.*)\}")


def is_marked(source: Source) -> bool:
    """Whether the file has NetworkX's suffix, or the time stamp that it opens these files with."""
    return source.name.lower().endswith(".adjlist") or bool(_STAMP.search(source.text[:10_000]))


def is_multiline(source: Source) -> bool:
    lines = source.head(("#",), 10_000)
    return any(map(_NEIGHBOUR.fullmatch, lines)) and bool(_COUNT.fullmatch(lines[0]))


def refuse_lookalike(source: Source, table: Table) -> None:
    """Without a mark, an adjacency list cannot be told from a list of links that went wrong."""
    rows = table.rows
    if all(len(row.cells) == 2 for row in rows[:1000]) and len(rows[-1].cells) == 2:
        return  # the same links either way
    if all(len(row.cells) == 1 for row in rows) or not _is_complete(rows):
        return
    is_cut = len(rows[-1].cells) == 1 and not source.text.endswith("\n")
    cut = "is the file cut short? " * is_cut
    raise ambiguous(
        f"{cut}every node starts exactly one row",
        rows[-1].line,
        edges="links and their values",
        adjlist="each node and its neighbours",
    )


def _is_complete(rows: Rows) -> bool:
    """Whether each node starts exactly one row, and no row names a neighbour twice."""
    nodes: set[str] = set()
    for _, cells in rows:
        if _node(cells) in nodes:
            return False
        nodes.add(_node(cells))
        check_size(len(nodes), 0)
    return all(
        nodes.issuperset(cells[1:]) and len(set(cells[1:])) == len(cells) - 1 for _, cells in rows
    ) and (len({len(row.cells) for row in rows}) > 1 or not any(c[0] in c[1:] for _, c in rows))


def _node(cells: list[str]) -> str:
    return cells[0].removesuffix(":")


def read(source: Source, *, complete: bool) -> Draft:
    """If the list has to be ``complete``, as NetworkX's are, every neighbour has its own row."""
    head = "".join(source.head(("#",), 1000))
    if not re.search(r"\s", head):  # most rows may have one cell, and so no delimiter to go by
        source.delimiter = next((mark for mark in ",;|" if mark in head), source.delimiter)
    table = read_table(source)
    check_size(len(table.rows), sum(len(row.cells) - 1 for row in table.rows))
    draft = Draft()
    for source.line, cells in table.rows if complete else ():
        draft.declare(_node(cells))
    for source.line, cells in table.rows:
        node = draft.node(_node(cells))
        for other in cells[1:]:
            draft.link(node, draft.declared(other) if complete else other, directed=True)
    return draft


def read_multiline(source: Source) -> Draft:
    check_size(0, source.text.count("{"))
    draft = Draft()
    listed = set()
    lines = source.lines()
    for line in lines:
        if not (opening := _COUNT.fullmatch(line)):
            raise BadText(f"expected a node and the number of its neighbours, found {shown(line)}")
        listed.add(node := draft.node(opening[1]))
        missing = int(opening[2])
        for text in islice(lines, missing):
            neighbour = _NEIGHBOUR.fullmatch(text if "{" in text else text + " {}")
            if not neighbour:
                raise BadText(f"expected a neighbour and {{attributes}}, found {shown(text)}")
            draft.link(node, neighbour[1], attribute_dict(neighbour[2]), directed=True)
            missing -= 1
        if missing:
            raise BadText(f"neighbours of {shown(node)} are missing; the file is cut short")
    if is_marked(source) and len(listed) < len(draft.nodes):
        raise BadText("some neighbours have no entry of their own; the file is cut short")
    return draft
