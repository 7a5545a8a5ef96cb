"""A table of ``time,node,demand``, and what it shares with a table of users."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from topologies.attributes import with_units
from topologies.names import clean
from topologies.rows import Row, Rows
from topologies.source import BadText, check_limit, shown
from topologies.tables import HEADER_ROWS, Table, unguard
from traffic_gen.demand_readers import Tally
from traffic_gen.demand_readers.amounts import amounts
from traffic_gen.demand_readers.columns import choose, node_name, service_column, time_columns
from traffic_gen.demand_readers.table import check_shape
from traffic_gen.traces.streams import Blocks
from traffic_gen.traces.times import Timeline, timeline
from traffic_gen.traces.trace import MAX_STEPS, Trace, zeros

STEP_NAME = "step_name"
"""A column that says what to call each step, in any words."""


def headers(table: Table) -> Iterator[Row]:
    """The rows at the top that have a column of times, and comments that do."""
    top = [*table.rows[:HEADER_ROWS], *reversed(table.comments)]
    return (row for row in top if len(row.cells) > 2 and time_columns(row))


def time_in(row: Row, columns: Sequence[int]) -> str:
    """The row's time, which may be in two columns: a day and a time of that day."""
    cells = [row.cell(column) for column in columns]
    if not all(cells):
        raise BadText("this row has no time")
    if len(cells) == 1:
        return cells[0]
    day, clock = cells
    if day.isdigit():
        day = f"day {day}" if len(day) < 8 else f"{day[:4]}-{day[4:6]}-{day[6:]}"
    return f"{day} {clock}{':00' * clock.isdigit()}"


class Records:
    """The rows below a header, with the times and the services that they name."""

    def __init__(self, blocks: Blocks, header: Row, tally: Tally) -> None:
        self.blocks, self.tally, self._heads = blocks, tally, header.cells
        self._name = header.cells.index(STEP_NAME) if STEP_NAME in header.cells else None
        self._names: dict[str, str] = {}
        self.header = Row(header.line, [cell * (cell != STEP_NAME) for cell in header.cells])
        """Without the steps' names, which no other reader is to look at."""
        self.time, self.service = time_columns(header), service_column(header)
        top = [row for row in blocks.first.rows[:1000] if row.line > header.line]
        self._below = header.line
        if top[1:] and with_units(header, top[0], ()) and not any(map(tally.knows, top[0].cells)):
            self._below = top.pop(0).line
        self.sample = Rows(row for row in top if row.cells != header.cells)
        if not self.sample:
            raise BadText("there are no rows below the header", header.line)
        self._lines: dict[str, int] = {}
        self._services: dict[str, int] = {}
        self.place = lru_cache(maxsize=2**14)(self._place)
        self._places = {node: index for index, node in enumerate(tally.demand)}

    def __iter__(self) -> Iterator[Row]:
        """Joined files repeat their header, which is left out."""
        return (row for row in self.blocks.rows(self._below) if row.cells != self._heads)

    def survey(self) -> Iterator[Row]:
        """The first pass, which finds all times and services."""
        for row in self:
            self._lines.setdefault(time := time_in(row, self.time), row.line)
            if self._name is not None:
                self._names.setdefault(time, clean(unguard(row.cell(self._name))))
            check_limit(len(self._lines), MAX_STEPS, "different times")
            self.service_in(row)
            yield row

    def timeline(self) -> Timeline:
        line = timeline(self._lines, self.blocks.first.delimiter)
        self.tally.notes += line.notes
        return replace(line, names=[self._names.get(name) or name for name in line.names])

    def service_in(self, row: Row) -> int:
        if self.service is None:
            return 0
        if (cell := row.cell(self.service)) not in self._services:
            own = self.tally.of(cell)
            self._services[cell] = list(self.tally.services.values()).index(own)
        return self._services[cell]

    def _place(self, cell: str, label_first: bool) -> int:
        name = node_name(cell, self.tally)
        return self._places[self.tally.finder.find(name, label_first=label_first)]


def read(records: Records) -> Trace:
    tally, header, delimiter = records.tally, records.header, records.blocks.first.delimiter
    columns = choose(header, records.sample, tally)

    def survey() -> Iterator[tuple[int, str]]:
        for row in records.survey():
            check_shape(row, columns, len(header.cells), delimiter)
            yield row.line, columns.amount(row)

    demand_in = amounts(survey(), delimiter)
    line = records.timeline()
    tally.notes += line.gaps()
    shape = len(line.names), len(tally.services) or 1, len(tally.demand)
    demand, seen = zeros(shape), zeros(shape, bool)
    for row in records:
        time, node = time_in(row, records.time), row.cells[columns.node]
        cell = line.step_of[time], records.service_in(row), records.place(node, columns.label_first)
        if columns.receiver is not None:
            records.place(row.cells[columns.receiver], False)
        elif seen[cell]:
            raise BadText(f"the node {shown(node)} is listed twice for {shown(time)}; keep one")
        seen[cell] = True
        demand[cell] = float(demand[cell]) + demand_in(columns.amount(row))
    return Trace(tuple(tally.demand), line.names, demand, tuple(tally.services))
