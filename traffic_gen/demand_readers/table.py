"""Demand in a table: a node on each row, a pair of nodes on each row, or a square matrix."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from topologies.numbers import amount, decimal_mark, is_number
from topologies.rows import Row, Rows
from topologies.source import BadText, Source, shown
from topologies.tables import (
    HEADER_ROWS,
    Table,
    end_columns,
    heading,
    means_total,
    read_table,
    unguard,
)
from traffic_gen.demand_readers import NODE_NAMES, VALUE_NAMES, Tally, unnamed


class _Columns(NamedTuple):
    node: int
    value: int
    receiver: int | None = None
    label_first: bool = False


def read(source: Source, tally: Tally) -> None:
    table = read_table(source, tally.knows, columns=len(tally.demand) ** 2)
    rows = table.rows
    if _lacks_its_corner(rows):
        header = Row(rows[0].line, ["", *rows[0].cells])
        _read_matrix(source, header, rows[1:], table.delimiter, tally)
        return
    if numbers := unnamed.find(table, tally):
        unnamed.read(source, numbers, tally)
        return
    for index, row in enumerate(rows[:HEADER_ROWS]):
        if tally.knows(row.cells[0]) or _named_columns(row):
            break
        if _heads_matrix(row, rows[index + 1 : index + 2], tally):
            _read_matrix(source, row, rows[index + 1 :], table.delimiter, tally)
            return
    _read_list(source, table, tally)


def _read_list(source: Source, table: Table, tally: Tally) -> None:
    header, columns, rows = _find_header(table, tally)
    if not rows:
        raise BadText("there are no rows of node and demand", source.last_line)
    if header:  # joined files repeat it
        rows = Rows(row for row in rows if row.cells != header.cells) or rows
    width = len(header.cells) if header else columns.value + 1
    for row in rows:
        _check_shape(row, columns, width, table.delimiter)
    demand_in = _amounts(((line, cells[columns.value]) for line, cells in rows), table.delimiter)
    total, last = 0.0, rows[-1].line
    for source.line, cells in rows:
        name, value = _name(cells[columns.node], tally), demand_in(cells[columns.value])
        if source.line == last and _is_total(name, value, total, tally):
            continue
        total += value
        if columns.receiver is None:
            tally.set(name, value, label_first=columns.label_first)
        else:
            tally.send(name, _name(cells[columns.receiver], tally), value)


def _name(cell: str, tally: Tally) -> str:
    name = unguard(cell)
    return name if name == cell or tally.knows(name) or not tally.knows(cell) else cell


def _is_value(cell: str) -> bool:
    return is_number(cell.removesuffix("%"))


def _amounts(cells: Iterable[tuple[int, str]], delimiter: str) -> Callable[[str], float]:
    """A reader for the demands in these cells, which share one decimal mark and one unit."""
    has_percent = False

    def bare(cell: str) -> str:
        nonlocal has_percent
        has_percent |= cell.endswith("%")
        return cell.removesuffix("%").strip()

    decimal = decimal_mark(((line, bare(cell)) for line, cell in cells), delimiter)

    def demand_in(cell: str) -> float:
        value = amount(bare(cell), "demand", decimal)
        if value and has_percent and not cell.endswith("%"):
            raise BadText(f"{shown(cell)} has no % sign, and other demands do")
        return value

    return demand_in


def _is_total(name: str, value: float, others: float, tally: Tally) -> bool:
    """Whether this is the line that a spreadsheet adds up the others in."""
    if tally.knows(name) or not means_total(name):
        return False
    if not math.isclose(value, others, rel_tol=0.01):
        raise BadText(f"the total is {value:g}, but the rows above it add up to {others:g}")
    return True


def _find_header(table: Table, tally: Tally) -> tuple[Row | None, _Columns, Rows]:
    """The header if there is one, what the columns hold, and the rows of demand."""
    rows = table.rows
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows[-3:])
    plain = _Columns(margin, margin + 1)
    named = None
    start = 0
    for index, row in enumerate(rows[:HEADER_ROWS]):
        columns = _named_columns(row)
        if not columns and len(row.cells) > margin:
            if tally.knows(_name(row.cells[margin], tally)):
                break
            # A title above a header may hold a number; a row below one is a demand.
            has_value = any(map(_is_value, row.cells[margin + 1 : margin + 2]))
            if has_value and (named or not any(map(_named_columns, rows[index:HEADER_ROWS]))):
                break
        if columns:
            named = index, columns
        elif named:
            break
        start = index + 1
    if named:
        return rows[named[0]], named[1], rows[named[0] + 1 :]
    for comment in reversed(table.comments):
        if len(comment.cells) == len(rows[0].cells) > 2 and (columns := _named_columns(comment)):
            return comment, columns, rows
    if start >= min(len(rows), HEADER_ROWS):
        return None, plain, rows  # nothing looks right, and the first row will show why
    if not start:
        return None, plain, rows
    header = rows[start - 1]
    if len(header.cells) > margin + 2 and len(rows[start].cells) > margin + 2:
        raise BadText(
            "cannot tell which columns to use; call them node and demand, "
            "or source, target and demand",
            header.line,
        )
    tally.notes.append(f"took line {header.line}, {shown(' '.join(header.cells))}, as a heading")
    return None, plain, rows[start:]


def _named_columns(row: Row) -> _Columns | None:
    """What the columns hold, if the row is a header that says so."""
    if len(row.cells) > 100:
        return None
    names = [heading(cell) for cell in row.cells]
    ends = end_columns(row.cells)
    node = ends[0] if ends else next((names.index(n) for n in NODE_NAMES if n in names), None)
    others = [i for i, name in enumerate(names) if name and i != node and i not in (ends or ())]
    for known in VALUE_NAMES:
        found = [i for i in others if names[i] == known] or [
            i for i in others if names[i].startswith(known)
        ]
        if found and node is not None:
            if found[1:]:
                twins = " and ".join(shown(row.cells[i]) for i in found[:2])
                raise BadText(f"both {twins} could be the demand; keep one", row.line)
            others = found
            break
        if found and len(others) == 2 and names[found[0]] == known and found[0] == others[1]:
            node, others = others[0], found
            break
    if node is None or len(others) != 1 or _is_value(row.cells[others[0]]):
        return None
    return _Columns(node, others[0], ends[1] if ends else None, names[node] in ("label", "name"))


def _check_shape(row: Row, columns: _Columns, width: int, delimiter: str) -> None:
    needed = (columns.node, columns.value, columns.receiver or 0)
    if len(row.cells) <= max(needed) or not (row.cells[columns.node] and row.cells[columns.value]):
        raise BadText(
            f"expected a node and its demand, found {shown(delimiter.join(row.cells))}; "
            "write 0 for no demand, and check that the file is not cut short",
            row.line,
        )
    if len(row.cells) > width:
        raise BadText(
            f"{shown(delimiter.join(row.cells))} has {len(row.cells)} cells, not {width}; put "
            f"quotes around a name or number that holds {delimiter!r}, or name the columns "
            "in a header such as source,target,demand",
            row.line,
        )


def _lacks_its_corner(rows: Rows) -> bool:
    """Whether the table is a named matrix as R writes it, with a header that is one cell short."""
    names, below = rows[0].cells, rows[1:]
    return (
        len(names) == len(below) > 1
        and all(len(row.cells) == len(names) + 1 for row in below)
        and set(names) == {row.cells[0] for row in below}
    )


def _heads_matrix(row: Row, below: Rows, tally: Tally) -> bool:
    """Whether the row names a matrix's columns, after a corner cell that is no node."""
    names = [cell for cell in row.cells[1:] if not means_total(cell)]
    return (
        len(names) > 1
        and bool(below)
        and 2 * sum(tally.knows(_name(name, tally)) for name in names) > len(names)
        and not (row.cells[0] and all(map(_is_value, names)) and len(names) < 3)
    )


def _read_matrix(source: Source, header: Row, rows: Rows, delimiter: str, tally: Tally) -> None:
    def is_total(cell: str) -> bool:
        return means_total(cell) and not tally.knows(cell)

    source.line = header.line
    columns = {
        column: tally.finder.find(_name(cell, tally))
        for column, cell in enumerate(header.cells)
        if column and not is_total(cell)
    }

    def filled(row: Row) -> dict[int, str]:
        if len(row.cells) > len(header.cells):
            raise BadText("this row has more cells than the matrix has columns", row.line)
        cells = enumerate(row.cells)
        return {
            column: cell for column, cell in cells if column in columns and cell not in ("", "-")
        }

    rows = Rows(row for row in rows if not is_total(row.cells[0]))
    demand_in = _amounts(
        ((row.line, cell) for row in rows for cell in filled(row).values()), delimiter
    )
    for row in rows:
        source.line, own = row.line, filled(row)
        sender = tally.set(_name(row.cells[0], tally), 0.0)
        tally.send_row(sender, (columns[column] for column in own), map(demand_in, own.values()))
    if len(rows) < len(columns):
        raise BadText(
            f"the matrix has {len(columns)} columns but {len(rows)} rows; is the file cut short?"
        )
