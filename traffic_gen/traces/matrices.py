"""A series with a step on each row: a whole traffic matrix, or each node's demand."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from topologies.numbers import amount, decimal_mark, is_number
from topologies.rows import Row, Rows
from topologies.source import BadText, Incomplete, check_limit, counted, shown
from topologies.tables import HEADER_ROWS, Table, means_total
from traffic_gen.demand_readers import Tally, unnamed
from traffic_gen.demand_readers.columns import node_name, time_columns
from traffic_gen.traces.streams import Blocks
from traffic_gen.traces.tables import time_in
from traffic_gen.traces.times import timeline
from traffic_gen.traces.trace import MAX_STEPS, Trace, zeros

FORMS = (
    "a trace is a table headed time,node,demand or time,user,node or time,user,lat,lon, "
    "or has a matrix on each line"
)


class _Layout(NamedTuple):
    below: int
    """The line above the first step."""
    header: Row
    time: Sequence[int]
    values: Sequence[int]
    order: list[str] | None = None
    """The node of each column of values, if the file names them."""


class _Sums:
    """Turns rows of numbers into steps, and keeps their total for the checks of a demand file."""

    def __init__(self, steps: int, width: int, tally: Tally, order: list[str] | None) -> None:
        self._tally, self._order = tally, order
        place = {node: index for index, node in enumerate(tally.demand)}
        self._places = [place[node] for node in order or place]
        self._demand = zeros((steps, 1, len(place)))
        self._total = np.zeros(width)

    def put(self, step: int, values: NDArray[Any]) -> None:
        values = values.astype(float).ravel()
        if not np.isfinite(values).all() or values.min() < 0:
            raise BadText(f"a demand of step {step + 1:,} is negative or not a number")
        with np.errstate(over="ignore"):  # the tally refuses what is infinite
            self._total += values
            self._demand[step, 0, self._places] = values.reshape(len(self._places), -1).sum(axis=1)

    def trace(self, times: Sequence[str] | None = None) -> Trace:
        tally, demand = self._tally, self._demand
        size = len(tally.demand)
        if not self._order:
            unnamed.add_array(np.minimum(self._total, 1e300), tally)
            tally.finish(may_be_empty=True)
        if not times and len(self._total) == size:
            if _are_matrices(demand[:, 0], self._places):
                tally.notes.append(f"took every {size:,} rows as one matrix")
                rows, demand = demand, zeros((len(demand) // size, 1, size))
                for step, matrix in enumerate(rows.reshape(-1, size, size)):
                    demand[step, 0, self._places] = matrix.sum(axis=1)
            else:
                tally.notes.append("took each row as the nodes' demands in one step")
        return Trace(tuple(tally.demand), times or list(map(str, range(len(demand)))), demand)


def _are_matrices(rows: NDArray[Any], places: list[int]) -> bool:
    """Whether they are matrices below each other: mostly filled, but never on the diagonal."""
    size = len(places)
    if len(rows) % size or 2 * np.count_nonzero(rows) <= len(rows) * (size - 1):
        return False
    return not any(rows[index::size, place].any() for index, place in enumerate(places))


def read_array(values: NDArray[Any], tally: Tally) -> Trace:
    size = len(tally.demand)
    shape = tuple(length for length in values.shape[1:] if length != 1)
    if shape not in ((size,), (size * size,), (size, size)) or not len(values):
        raise BadText(
            f"the array has the shape {values.shape}, and for {size:,} nodes a trace needs "
            f"(steps, {size}), (steps, {size}, {size}) or (steps, {size * size})"
        )
    check_limit(len(values), MAX_STEPS, "steps")
    sums = _Sums(len(values), values[0].size, tally, None)
    for step, own in enumerate(values):
        sums.put(step, own)
    return sums.trace()


def read(blocks: Blocks, tally: Tally) -> Trace:
    layout = _under_a_header(blocks.first, tally) or _with_no_header(blocks.first, tally)
    width, columns = len(layout.header.cells), layout.values
    lines: dict[str, int] = {}
    count = 0

    def rows() -> Iterator[Row]:
        is_header = layout.header.line <= layout.below
        return (r for r in blocks.rows(layout.below) if not is_header or r[1] != layout.header[1])

    def survey() -> Iterator[tuple[int, str]]:
        nonlocal count
        for count, row in enumerate(rows(), 1):
            check_limit(count, MAX_STEPS, "steps")
            # Cells may be left empty, but not left out.
            is_padded = blocks.width == width
            if len(row.cells) > width or (len(row.cells) < width and not is_padded):
                raise Incomplete(f"this row has {len(row.cells):,} cells, and the first {width:,}")
            if layout.time and lines.setdefault(time_in(row, layout.time), row.line) != row.line:
                raise _twice(time_in(row, layout.time), lines[time_in(row, layout.time)])
            yield from ((row.line, row.cell(column)) for column in columns)

    decimal = decimal_mark(survey(), blocks.first.delimiter)
    if not count:
        raise BadText("there are no steps below the header")
    line = timeline(lines, blocks.first.delimiter) if layout.time else None
    if line:
        tally.notes += line.notes + line.gaps()
        for text, step in line.step_of.items():
            if line.names[step] != text:
                blocks.source.line = lines[text]
                raise _twice(text, lines[line.names[step]])
    sums = _Sums(count, len(columns), tally, layout.order)
    blanks = 0
    for index, row in enumerate(rows()):
        cells = [row.cell(column) for column in columns]
        blanks += cells.count("")
        sums.put(
            line.step_of[time_in(row, layout.time)] if line else index, _numbers(cells, decimal)
        )
    if blanks:
        tally.notes.append(f"took {counted(blanks, 'empty cell')} as no demand")
    return sums.trace(line.names if line else None)


def _twice(time: str, line: int) -> BadText:
    return BadText(f"the time {shown(time)} is on line {line} too; keep one, or add their zones")


def _numbers(cells: list[str], decimal: str) -> NDArray[np.float64]:
    if decimal == ".":
        try:
            values = np.array(cells, dtype=float)  # many times quicker
            if np.isfinite(values).all() and values.min() >= 0:
                return values
        except ValueError:
            pass
    return np.array([0 if cell in ("", "-") else amount(cell, "demand", decimal) for cell in cells])


def _under_a_header(table: Table, tally: Tally) -> _Layout | None:
    """Columns that are named after nodes, perhaps beside one of times."""
    size = len(tally.demand)
    for header in [*table.rows[:HEADER_ROWS], *table.comments]:
        cells = header.cells
        # The first column has no name where pandas writes its index.
        time = [at for at in time_columns(header) if not tally.knows(cells[at])]
        time = time or [0] * (not cells[0] and len(cells) in (size + 1, size * size + 1))
        columns = [at for at, cell in enumerate(cells) if cell and at not in time]
        if columns and means_total(cells[columns[-1]]) and not tally.knows(cells[columns[-1]]):
            columns.pop()
        names = [node_name(cells[at], tally) for at in columns]
        if time and names == list(map(str, range(size * size))):
            return _Layout(header.line, header, time, columns)
        known = sum(map(tally.knows, names[: size + 1]))
        is_all = len(set(names)) == known == size > 2 or not any(map(is_number, names))
        if 2 * known > len(names) and (time or (is_all and len(names) > 1)):
            try:
                order = [tally.set(name, 0.0) for name in names]
            except BadText as fault:
                raise BadText(str(fault), header.line) from None
            below = [row for row in table.rows[: HEADER_ROWS + size] if row.line > header.line]
            if time and sorted(row.cells[0] for row in below) == sorted(names):
                raise BadText(f"this is one matrix: give it as --demand; {FORMS}", header.line)
            return _Layout(header.line, header, time, columns, order)
        if header.line >= table.rows[0].line and sum(map(is_number, cells[:3])) > 1:
            break
    return None


def _with_no_header(table: Table, tally: Tally) -> _Layout:
    size = len(tally.demand)
    width = table.width or len(table.rows[min(len(table.rows) - 1, HEADER_ROWS)].cells)
    has_time = int(width in (size + 1, size * size + 1))
    top = table.rows[: HEADER_ROWS + 20]
    rest = Rows((line, cells[has_time:] or cells) for line, cells in top)
    numbers = unnamed.find(Table(rest, table.delimiter), tally)
    first = numbers.table.rows[0] if numbers else top[0]
    if not numbers or len(first.cells) not in (size, size * size):
        raise BadText(
            f"found a row of {counted(len(top[0].cells), 'cell')}, "
            f"{shown(table.delimiter.join(top[0].cells))}; {FORMS}, "
            f"which is {size * size:,} numbers on this map",
            top[0].line,
        )
    if skipped := sum(row.line < first.line for row in top):
        tally.notes.append(f"skipped {counted(skipped, 'line')} above the numbers")
    width = len(first.cells) + has_time
    if has_time:
        tally.notes.append("took the first column as the times")
    return _Layout(
        first.line - 1, Row(first.line, [""] * width), [0] * has_time, range(has_time, width)
    )
