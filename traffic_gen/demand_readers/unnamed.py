"""Demand that does not name its nodes on both sides, so that their order says which is which.

For n nodes, that is n demands, a matrix of n by n, or a series of such matrices.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from topologies.numbers import amount, decimal_mark, is_number, to_number
from topologies.rows import Rows
from topologies.source import BadText, Incomplete, Source, counted, shown
from topologies.tables import HEADER_ROWS, Table, end_columns
from traffic_gen.demand_readers import Tally

if TYPE_CHECKING:
    from numpy.typing import NDArray

_NOTHING = ("", "-")


class Numbers(NamedTuple):
    """The numbers of a table, without what stands above and beside them."""

    table: Table
    order: list[str] | None
    """The nodes, if the file names them on one side."""
    notes: list[str]


def as_table(body: Any) -> Table | None:
    """A JSON list of numbers, of rows or of matrices."""

    def cells(row: Any) -> Iterator[str]:
        for value in row:
            yield from cells(value) if isinstance(value, list) else (repr(value),)

    if not isinstance(body, list) or not body or isinstance(body[0], dict):
        return None
    rows = body if all(isinstance(row, list) and row for row in body) else [body]
    return Table(Rows((1, cells(row)) for row in rows), ",")


def find(table: Table, tally: Tally) -> Numbers | None:
    """``None`` for any other table, such as rows of node and demand, or a named matrix."""
    size, rows = len(tally.demand), _below_titles(table, tally)
    top = rows[0].cells
    if any(len(row.cells) == len(top) and end_columns(row.cells) for row in table.comments):
        return None
    order = next((row.cells for row in table.comments if _are_all_nodes(row.cells, tally)), None)
    has_side = len(rows[-1].cells) == size * size + 1 and _starts_with_times(rows)
    if _order_on_top(top, rows, tally):
        order, rows = top, rows[1:]
    elif _numbers_the_columns(top, rows, tally):
        rows, has_side = rows[1:], not top[0]
    elif _order_down_the_side(rows, tally):
        order, has_side = _side(rows), True
    elif not has_side and _may_name_nodes(top, rows, tally):
        return None
    if not all(_is_value(cell) for row in rows[:20] for cell in row.cells[has_side:1000]):
        return None
    skipped = len(table.rows) - len(rows) - (order is top)
    notes = [f"skipped {counted(skipped, 'line')} above the numbers"] if skipped else []
    if has_side:
        rows = Rows((line, cells[1:]) for line, cells in rows)
        if not order:
            notes.append("left out the first column")
    width = table.width and table.width - has_side
    return Numbers(Table(rows, table.delimiter, width), order, notes)


def _is_value(cell: str) -> bool:
    """Whether it stands for a demand, though perhaps not for a usable one."""
    return cell in _NOTHING or is_number(cell) or cell.lower() in ("nan", "inf")


def _side(rows: Rows) -> list[str]:
    return [row.cells[0] for row in rows]


def _diagonal(rows: Rows) -> list[str]:
    return ["".join(row.cells[index : index + 1]) for index, row in enumerate(rows)]


def _are_all_nodes(names: list[str], tally: Tally) -> bool:
    """Whether the names are the map's nodes, each once."""
    if len(names) != len(tally.demand):
        return False
    matches = map(tally.finder.matches, names)
    return len({found[0] for found in matches if len(found) == 1}) == len(names)


def _below_titles(table: Table, tally: Tally) -> Rows:
    """A title is words that head no columns, or the number of nodes."""
    rows, width = table.rows, len(table.rows[-1].cells)
    for start, (_, cells) in enumerate(rows[: min(HEADER_ROWS, len(rows) - 1)]):
        is_narrow = len(cells) < width and len(cells) <= 2
        is_count = is_narrow and set(cells) == {str(len(tally.demand))}
        is_text = not (_is_value(cells[0]) or tally.knows(cells[0]) or end_columns(cells))
        is_sentence = table.delimiter == " " and len(cells) != width and not _is_value(cells[-1])
        if not (is_count or (is_text and (is_narrow or is_sentence or len(cells) == 1))):
            return rows[start:]
    return rows


def _order_on_top(top: list[str], rows: Rows, tally: Tally) -> bool:
    size = len(tally.demand)
    if len(rows) < 2 or len(rows[1].cells) > size or not _are_all_nodes(top, tally):
        return False
    if size == 3 and _are_pairs(rows, tally):
        return False
    return not any(map(is_number, top)) or (size > 2 and len(rows) in (2, size + 1))


def _numbers_the_columns(top: list[str], rows: Rows, tally: Tally) -> bool:
    """Whether the first row is what pandas or R write above columns that have no names."""
    size = len(tally.demand)
    names = top if top[0] else top[1:]
    if size == 2 or len(rows) < 2 or len(names) not in (size, size * size):
        return False
    first = 0 if names[0] == "0" else 1
    if any(re.sub("^[VX]", "", name) != str(place) for place, name in enumerate(names, first)):
        return False
    if len(names) > size:
        return True
    if len(rows) != size + 1 or all(map(tally.knows, names)):
        return False
    return bool(top[0]) or _side(rows[1:]) == [name.lstrip("VX") for name in names]


def _order_down_the_side(rows: Rows, tally: Tally) -> bool:
    size = len(tally.demand)
    return (
        len(rows) == size > 2
        and all(len(row.cells) == size + 1 for row in rows)
        and _are_all_nodes(_side(rows), tally)
    )


def _starts_with_times(rows: Rows) -> bool:
    """Whether the first column holds dates, or numbers that go up."""
    cells = _side(rows[:20])
    numbers = [number for cell in cells if (number := to_number(cell)) is not None]
    return all(cells) and (not numbers or (len(numbers) > 1 and numbers == sorted(set(numbers))))


def _are_pairs(rows: Rows, tally: Tally) -> bool:
    """Whether each row starts with two nodes, and most with two different ones."""
    starts = [row.cells[:2] for row in rows[:20]]
    different = sum(len(set(cells)) == 2 for cells in starts)
    return 2 * different > len(starts) and all(all(map(tally.knows, cells)) for cells in starts)


def _may_name_nodes(top: list[str], rows: Rows, tally: Tally) -> bool:
    """Whether some of the numbers are rather the nodes' ids."""
    size = len(tally.demand)
    is_square = len(rows) == len(top) == size
    if not all(_side(rows[:20])):  # a corner, a margin, or an empty diagonal
        are_names = len(set(top)) == len(top) and all(map(tally.knows, top[1:]))
        return are_names or not is_square or any(_diagonal(rows))
    if len(top) == 1:
        return len(rows) == size and _are_all_nodes(_side(rows), tally)
    if len(top) == 2:  # on a map of two nodes, the rows of a matrix do not start with both
        return not is_square or _are_all_nodes(_side(rows), tally)
    if is_square and not any(map(to_number, _diagonal(rows))):
        return False
    if len(top) == 3 and _are_pairs(rows, tally):
        return True
    if is_square and (_are_all_nodes(top, tally) or _are_all_nodes(_side(rows), tally)):
        raise BadText(
            "the first row or column may be the nodes' names, or a part of a matrix; name the "
            "columns in a header such as node,demand, or the nodes on both sides of the matrix",
            rows[0].line,
        )
    return False


def read(source: Source, numbers: Numbers, tally: Tally) -> None:
    import numpy as np

    rows, size = numbers.table.rows, len(tally.demand)
    source.line, first = rows[0]
    # Empty cells at a row's end count as 0 only where every row has all its delimiters.
    is_padded = numbers.table.width == size and len(rows) == size and len(first) > 2
    width = size if is_padded else len(first)
    _check_shape((len(rows), width), tally)
    cells_by_line = ((line, cell) for line, cells in rows for cell in cells)
    decimal = decimal_mark(cells_by_line, numbers.table.delimiter)
    values = np.zeros((len(rows), width))
    for index, (source.line, cells) in enumerate(rows):
        if len(cells) != width and not is_padded:
            raise Incomplete(
                f"this row has {len(cells):,} numbers, and the first {width:,}; "
                "write 0 for no demand"
            )
        values[index, : len(cells)] = [
            0 if cell in _NOTHING else amount(cell, "demand", decimal) for cell in cells
        ]
    tally.notes += numbers.notes
    if numbers.order and values.shape == (size, size) and values.diagonal().all():
        tally.notes.append("took it as a matrix with a sender on each row, not as a series")
    add_array(values, tally, numbers.order and [tally.finder.find(n) for n in numbers.order])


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
            f"found {found} numbers with no names, but the map has {size:,} nodes; give one "
            f"for each node, {size:,} by {size:,}, or {size * size:,} on each row, "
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
        is_stack = values.squeeze().shape == (len(series) * size, size)
        if is_stack and series.diagonal(0, 1, 2).any():
            raise BadText(
                f"these rows may be {len(series):,} matrices, or each the nodes' demands at one "
                "time; put each matrix on one row, or give one row of demands"
            )
        tally.notes.append(f"took the mean of {len(series):,} matrices")
    with np.errstate(over="ignore"):  # the tally refuses what is infinite
        for index, sender in enumerate(nodes):
            tally.send_row(sender, nodes, series[:, index].mean(axis=0, dtype=float).tolist())
