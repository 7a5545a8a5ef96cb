"""An adjacency matrix in a table, with or without the nodes' names along its sides."""

from topologies.draft import Draft
from topologies.numbers import amount, decimal_mark, to_number
from topologies.source import BadText, Source
from topologies.tables import Row, Table, unguard


def read(source: Source, table: Table) -> Draft | None:
    """The map, or ``None`` if the table is no such matrix."""
    rows, delimiter = table
    names = rows[0].cells[-(len(rows) - 1) :]
    if len(rows) > 3 and [row.cells[0] for row in rows[1:]] == names and _has_corner(rows):
        rows = [Row(line, cells[1:]) for line, cells in rows[1:]]
    elif _is_bare_matrix(rows):
        names = [str(number) for number in range(len(rows))]
    elif not rows[0].cells[0] and len(rows[0].cells) > len(rows) > 1 and _begins_alike(rows):
        raise BadText("the matrix has fewer rows than columns; it is cut short", rows[-1].line)
    else:
        return None
    draft = Draft()
    source.line = table.rows[0].line
    nodes = [draft.declare(unguard(name)) for name in names]
    decimal = decimal_mark(((line, cell) for line, cells in rows for cell in cells), delimiter)
    for node, (source.line, cells) in zip(nodes, rows, strict=True):
        if len(cells) > len(nodes):
            raise BadText("this row has more cells than the matrix has columns")
        for other, cell in zip(nodes, cells, strict=False):
            if cell not in ("", "-") and (weight := amount(cell, "weight", decimal)):
                draft.link(node, other, {"weight": weight}, directed=True)
    return draft


def _has_corner(rows: list[Row]) -> bool:
    """Whether the first row is the names and at most a corner, and so not a link by chance."""
    spare = len(rows[0].cells) - (len(rows) - 1)
    return spare == 1 or (spare == 0 and len(rows[1].cells) == len(rows))


def _begins_alike(rows: list[Row]) -> bool:
    return [row.cells[0] for row in rows[1:]] == rows[0].cells[1 : len(rows)]


def _is_bare_matrix(rows: list[Row]) -> bool:
    """Whether the table is square and symmetric, with zeros on its diagonal."""
    size = len(rows)
    return (
        size > 2
        and all(len(row.cells) == size for row in rows)
        and all(to_number(row.cells[index]) == 0 for index, row in enumerate(rows))
        and all(rows[i].cells[j] == rows[j].cells[i] for i in range(size) for j in range(i))
    )
