"""Demand in a table: a node on each row, a pair of nodes on each row, or a square matrix."""

import math

from topologies.attributes import with_units
from topologies.numbers import is_number
from topologies.rows import Row, Rows
from topologies.source import BadText, Incomplete, Source, shown
from topologies.tables import HEADER_ROWS, Table, means_total, read_table
from traffic_gen.demand_readers import Tally, unnamed
from traffic_gen.demand_readers.amounts import amounts, is_amount
from traffic_gen.demand_readers.columns import Columns, choose, is_header, node_name


def read(source: Source, tally: Tally) -> None:
    table = read_table(source, tally.knows, columns=len(tally.demand) ** 2)
    rows = table.rows
    if _lacks_its_corner(rows):
        top = Row(rows[0].line, ["", *rows[0].cells])
        _read_matrix(source, top, rows[1:], table.delimiter, tally)
        return
    if numbers := unnamed.find(table, tally):
        unnamed.read(source, numbers, tally)
        return
    for index, row in enumerate(rows[:HEADER_ROWS]):
        if tally.knows(row.cells[0]) or is_header(row.cells):
            break
        if _heads_matrix(row, rows[index + 1 : index + 4], tally):
            _read_matrix(source, row, rows[index + 1 :], table.delimiter, tally)
            return
    header, rows = _find_header(table, tally)
    read_list(source, header, rows, table.delimiter, tally)


def read_list(source: Source, header: Row | None, rows: Rows, delimiter: str, tally: Tally) -> None:
    """Count rows that each have a node or a pair of nodes."""
    if not rows:
        raise BadText("there are no rows of node and demand", source.last_line)
    if header:
        rows = Rows(row for row in rows if row.cells != header.cells) or rows  # joined files
        columns = choose(header, rows, tally)
        if len(rows) > 1 and with_units(header, rows[0], [columns.node]):
            rows = rows[1:]  # only the proportions matter
    else:
        columns = Columns(_margin(rows), _margin(rows) + 1)
    width = len(header.cells) if header else columns.value + 1
    for row in rows:
        check_shape(row, columns, width, delimiter)
    demand_in = amounts(((row.line, columns.amount(row)) for row in rows), delimiter)
    steps = _steps(rows, columns)
    if steps > 1:
        tally.notes.append(f"took the mean of {steps:,} times")
    total, last = 0.0, rows[-1]
    for row in rows:
        source.line = row.line
        name, value = node_name(row.cells[columns.node], tally), demand_in(columns.amount(row))
        if row == last and _is_total(name, value, total, tally):
            continue
        total += value
        own = tally if columns.service is None else tally.of(row.cell(columns.service))
        if columns.receiver is not None:
            own.send(name, node_name(row.cells[columns.receiver], tally), value / steps)
        elif steps > 1:
            own.demand[tally.finder.find(name, label_first=columns.label_first)] += value / steps
        else:
            own.set(name, value, label_first=columns.label_first)


def _steps(rows: Rows, columns: Columns) -> int:
    """How many times the table has, if it is a series."""
    return len({"\0".join(map(row.cell, columns.time)) for row in rows}) if columns.time else 1


def _is_total(name: str, value: float, others: float, tally: Tally) -> bool:
    """Whether this is the line that a spreadsheet adds up the others in."""
    if tally.knows(name) or not means_total(name):
        return False
    if not math.isclose(value, others, rel_tol=0.01):
        raise BadText(f"the total is {value:g}, but the rows above it add up to {others:g}")
    return True


def _margin(rows: Rows) -> int:
    """The empty columns to the left of the table."""
    return min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows[-3:])


def _find_header(table: Table, tally: Tally) -> tuple[Row | None, Rows]:
    """The header if there is one, and the rows of demand."""
    rows, margin = table.rows, _margin(table.rows)
    heads = [is_header(row.cells) for row in rows[:HEADER_ROWS]]
    named = None
    start = 0
    for index, row in enumerate(rows[:HEADER_ROWS]):
        if not heads[index] and len(row.cells) > margin:
            if tally.knows(node_name(row.cells[margin], tally)):
                break
            # A title above a header may hold a number; a row below one is a demand.
            has_value = is_amount(row.cell(margin + 1)) or _has_name_and_number(row, tally)
            if has_value and (named is not None or not any(heads[index:])):
                break
        if heads[index]:
            named = index
        elif named is not None:
            break
        start = index + 1
    if named is not None:
        return rows[named], rows[named + 1 :]
    for comment in reversed(table.comments):
        if len(comment.cells) == len(rows[0].cells) > 2 and is_header(comment.cells):
            return comment, rows
    if not 0 < start < min(len(rows), HEADER_ROWS):
        return None, rows  # if nothing looks right, the first row will show why
    header = rows[start - 1]
    first = rows[start]
    is_reversed = not tally.knows(first.cell(margin)) and _has_name_and_number(first, tally)
    if min(len(header.cells), len(first.cells)) > margin + 2 - is_reversed:
        return header, rows[start:]
    tally.notes.append(f"took line {header.line}, {shown(' '.join(header.cells))}, as a heading")
    return None, rows[start:]


def _has_name_and_number(row: Row, tally: Tally) -> bool:
    cells = row.cells[:100]
    return any(map(is_amount, cells)) and any(tally.knows(c) for c in cells if not is_number(c))


def check_shape(row: Row, columns: Columns, width: int, delimiter: str) -> None:
    needed = (columns.node, columns.value, columns.receiver)
    if not all(row.cell(column) for column in needed if column is not None):
        raise Incomplete(
            f"expected a node and its demand, found {shown(delimiter.join(row.cells))}; "
            "write 0 for no demand",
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
        and any(tally.knows(node_name(other.cells[0], tally)) for other in below)
        and 2 * sum(tally.knows(node_name(name, tally)) for name in names) > len(names)
        and not (row.cells[0] and all(map(is_amount, names)) and len(names) < 3)
    )


def _read_matrix(source: Source, header: Row, rows: Rows, delimiter: str, tally: Tally) -> None:
    def is_total(cell: str) -> bool:
        return means_total(cell) and not tally.knows(cell)

    source.line = header.line
    columns = {
        column: tally.finder.find(node_name(cell, tally))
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
    demand_in = amounts(
        ((row.line, cell) for row in rows for cell in filled(row).values()), delimiter
    )
    for row in rows:
        source.line, own = row.line, filled(row)
        sender = tally.set(node_name(row.cells[0], tally), 0.0)
        tally.send_row(sender, (columns[column] for column in own), map(demand_in, own.values()))
    if len(rows) < len(columns):
        raise BadText(
            f"the matrix has {len(columns)} columns but {len(rows)} rows; is the file cut short?"
        )
