"""Demand that does not name its nodes on both sides, so that their order says which is which.

For n nodes, that is n demands, a matrix of n by n, or a series of such matrices.
"""

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

from topologies.numbers import amount, decimal_mark, is_number, to_number
from topologies.rows import Rows
from topologies.source import BadText, Source, shown
from topologies.tables import Table, end_columns
from traffic_gen.demand_readers import Tally

if TYPE_CHECKING:
    from numpy.typing import NDArray

_NOTHING = ("", "-")


def as_table(body: Any) -> Table | None:
    """A JSON list of numbers, of rows or of matrices."""

    def cells(row: Any) -> Iterator[str]:
        for value in row:
            yield from cells(value) if isinstance(value, list) else (repr(value),)

    if not isinstance(body, list) or not body or isinstance(body[0], dict):
        return None
    rows = body if all(isinstance(row, list) and row for row in body) else [body]
    return Table(Rows((1, cells(row)) for row in rows), ",")


def fits(table: Table, tally: Tally) -> bool:
    """Whether the table is numbers that are not rows of node and demand, nor a named matrix."""
    size, rows = len(tally.demand), table.rows
    if _order_on_top(rows, tally) or _order_down_the_side(rows, tally):
        return True
    sample = [row.cells[:1000] for row in rows[:20]]
    if not all(is_number(cell) or cell in _NOTHING for cells in sample for cell in cells):
        return False
    if not all(cells[0] for cells in sample) or any(
        len(row.cells) == len(sample[0]) and end_columns(row.cells) for row in table.comments
    ):
        return False
    width = len(sample[0])
    if width == 1:
        return len(rows) in (size, size * size)
    if width == 2:  # on a map of two nodes, the rows of a matrix do not start with both
        return size == len(rows) == 2 and not _are_all_nodes([row[0] for row in sample], tally)
    # Three numbers on a row may be two nodes and a demand, which need a header.
    are_pairs = width == 3 and all(
        len(row) == 3 and row[0] != row[1] and tally.knows(row[0]) and tally.knows(row[1])
        for row in sample
    )
    return not are_pairs or (
        size == len(rows) == 3 and all(not to_number(sample[i][i]) for i in range(3))
    )


def _are_all_nodes(names: list[str], tally: Tally) -> bool:
    """Whether the names are the map's nodes, each once."""
    size = len(tally.demand)
    return (
        len(names)
        == size
        == len({found[0] for name in names if len(found := tally.finder.matches(name)) == 1})
    )


def _order_on_top(rows: Rows, tally: Tally) -> bool:
    size = len(tally.demand)
    return (
        len(rows) == size + 1
        and _are_all_nodes(rows[0].cells, tally)
        and all(len(row.cells) == size and is_number(row.cells[0]) for row in rows[1:])
        and (size > 2 or not any(map(is_number, rows[0].cells)))
    )


def _order_down_the_side(rows: Rows, tally: Tally) -> bool:
    size = len(tally.demand)
    return (
        len(rows) == size > 2
        and all(len(row.cells) == size + 1 for row in rows)
        and _are_all_nodes([row.cells[0] for row in rows], tally)
    )


def read(source: Source, table: Table, tally: Tally) -> None:
    import numpy as np

    rows = table.rows
    names = next((row.cells for row in table.comments if _are_all_nodes(row.cells, tally)), None)
    if _order_on_top(rows, tally):
        names, rows = rows[0].cells, rows[1:]
    elif _order_down_the_side(rows, tally):
        names = [row.cells[0] for row in rows]
        rows = Rows((line, cells[1:]) for line, cells in rows)
    source.line, first = rows[0]
    width = len(first)
    _check_shape((len(rows), width), tally)
    decimal = decimal_mark(
        ((line, cell) for line, cells in rows for cell in cells), table.delimiter
    )
    values = np.empty((len(rows), width))
    for index, (source.line, cells) in enumerate(rows):
        if len(cells) != width:
            raise BadText(
                f"this row has {len(cells):,} numbers, and the first {width:,}; write 0 for no "
                "demand, and check that the file is not cut short"
            )
        values[index] = [
            0 if cell in _NOTHING else amount(cell, "demand", decimal) for cell in cells
        ]
    add_array(values, tally, [tally.finder.find(name) for name in names] if names else None)


def _check_shape(shape: tuple[int, ...], tally: Tally) -> None:
    size = len(tally.demand)
    lengths = [length for length in shape if length != 1]
    is_stack = len(lengths) == 2 and lengths[1] == size and lengths[0] % size == 0
    if 0 in shape or not (
        lengths in ([size], [size * size])
        or lengths[1:] in ([size * size], [size, size])
        or is_stack
    ):
        found = " by ".join(f"{length:,}" for length in shape or (1,))
        raise BadText(
            f"found {found} numbers with no names, but the map has {size:,} nodes; "
            f"give {size:,} by {size:,}, or {size * size:,} on each row, "
            "or name the nodes or the columns in a header"
        )


def add_array(values: "NDArray[Any]", tally: Tally, order: list[str] | None = None) -> None:
    """Count the demands, the matrix, or the mean of the matrices. ``order`` is the file's own."""
    import numpy as np

    _check_shape(values.shape, tally)
    nodes = order or list(tally.demand)
    size = len(nodes)
    if not np.isfinite(values).all() or values.min() < 0:
        raise BadText("a demand is negative or not a number")
    if not order:
        first = ", ".join(map(shown, islice(nodes, 3))) + ", ..." * (size > 3)
        tally.notes.append(f"it names no nodes, so they are taken in node order ({first})")
    if values.size == size:
        tally.demand.update(zip(nodes, map(float, values.flat), strict=True))
        return
    series = values.reshape(-1, size, size)
    if len(series) > 1:
        if values.ndim == 2 and values.shape[1] == size and series.diagonal(0, 1, 2).any():
            raise BadText(
                f"these {len(values):,} rows may be {len(series):,} matrices, or each the nodes' "
                f"demands at one time; put each matrix on one row, or give one row of demands"
            )
        tally.notes.append(f"took the mean of {len(series):,} matrices")
    with np.errstate(over="ignore"):  # the tally refuses what is infinite
        for index, sender in enumerate(nodes):
            tally.send_row(sender, nodes, series[:, index].mean(axis=0, dtype=float).tolist())
