"""What the columns of a table of demand hold: by their names, and by what is in them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from topologies.attributes import node_attribute, units_of
from topologies.numbers import is_number
from topologies.rows import Row, Rows
from topologies.source import BadText, listed, shown
from topologies.tables import end_columns, heading, unguard
from traffic_gen.demand_readers import NODE_NAMES, VALUE_NAMES, Tally
from traffic_gen.demand_readers.amounts import is_amount

_SERVICE_NAMES = ("service", "servicename", "serviceid", "svc")
_TIME = re.compile(
    r"((time)?(stamp|step|slot)|(date|start|unix|local|utc)?time|t|ts|epoch|period|interval"
    r"|date|day|hour|minute|second|zeit|datum)(s|ms|sec|seconds|min|h|utc)?"
)
_SAMPLE = 200
"""The rows that show what a column holds."""


class Columns(NamedTuple):
    node: int
    value: int
    receiver: int | None = None
    unit: int | None = None
    service: int | None = None
    time: Sequence[int] = ()
    label_first: bool = False

    def amount(self, row: Row) -> str:
        """The row's demand as it is written, with its unit."""
        unit = "" if self.unit is None else row.cell(self.unit)
        return f"{row.cell(self.value)} {unit}".strip()


def node_name(cell: str, tally: Tally) -> str:
    name = unguard(cell)
    return name if name == cell or tally.knows(name) or not tally.knows(cell) else cell


def is_header(cells: list[str]) -> bool:
    """Whether the names alone show that the row heads a list of demands."""
    if len(cells) > 100:
        return False
    names = [heading(cell) for cell in cells]
    nodes = end_columns(cells) or [names.index(n) for n in NODE_NAMES if n in names][:1]
    others = [at for at, name in enumerate(names) if name and at not in nodes]
    if not nodes:
        return len(others) == 2 and names[others[1]] in VALUE_NAMES
    has_value = any(names[at].startswith(VALUE_NAMES) for at in others)
    return has_value or (len(others) == 1 and not is_amount(cells[others[0]]))


def service_column(header: Row) -> int | None:
    names = map(heading, header.cells)
    return next((at for at, name in enumerate(names) if name in _SERVICE_NAMES), None)


def time_columns(header: Row) -> list[int]:
    """The column of times, or that of dates and that of their times of day."""
    names = [heading(cell) for cell in header.cells[:100]]
    found = [at for at, name in enumerate(names) if _TIME.fullmatch(name)]
    days = [at for at in found if names[at] in ("date", "day", "datum")]
    clocks = [at for at in found if names[at] in ("time", "hour", "zeit")]
    return [days[0], clocks[0]] if days and clocks else found[:1]


def choose(header: Row, rows: Rows, tally: Tally) -> Columns:
    """The columns to read. Those that are left out, and any guess, go into the tally's notes."""
    names = {at: heading(cell) for at, cell in enumerate(header.cells[:100]) if cell}
    service = service_column(header)
    unit = next((at for at in names if units_of(header.cells[at]) is not None), None)
    ends, time = end_columns(header.cells), time_columns(header)
    taken = {service, unit, *time, *(ends or ())}
    free = {at: name for at, name in names.items() if at not in taken}
    value = _named_value(header, free)
    free.pop(-1 if value is None else value, None)
    node = ends[0] if ends else node_column(header, rows, free, tally)
    free.pop(node, None)
    is_guess = value is None
    if value is None:
        value = _only_numbers(header, rows, free)
    label_first = names.get(node) in ("label", "name")
    columns = Columns(node, value, ends[1] if ends else None, unit, service, time, label_first)
    unused = [header.cells[at] for at in free if at != value]
    if unused or is_guess:
        tally.notes.append(
            f"took {shown(header.cells[value])} as the demand of each {shown(header.cells[node])}"
            + f", and did not use {listed(unused)}" * bool(unused)
        )
    return columns


def _named_value(header: Row, names: dict[int, str]) -> int | None:
    for known in VALUE_NAMES:
        found = [at for at, name in names.items() if name == known]
        found = found or [at for at, name in names.items() if name.startswith(known)]
        if found[1:]:
            twins = " and ".join(shown(header.cells[at]) for at in found[:2])
            raise BadText(f"both {twins} could be the demand; keep one", header.line)
        if found:
            return found[0]
    return None


def _only_numbers(header: Row, rows: Rows, names: dict[int, str]) -> int:
    """The one column that can be the demand. Ids and coordinates cannot."""
    found = list(names)
    if found[1:]:
        found = [at for at in found if _mostly([is_amount(row.cell(at)) for row in rows[:_SAMPLE]])]
    found = [at for at in found if names[at] != "id" and not node_attribute(names[at])]
    if len(found) != 1:
        seen = f", as {listed([header.cells[at] for at in found])} all hold numbers" * bool(found)
        raise _cannot_tell(header, seen)
    return found[0]


def _cannot_tell(header: Row, why: str = "") -> BadText:
    return BadText(
        f"cannot tell which columns to use{why}; call them node and demand, "
        "or source, target and demand",
        header.line,
    )


def _mostly(facts: list[bool]) -> bool:
    return 2 * sum(facts) > len(facts)


def node_column(header: Row, rows: Rows, names: dict[int, str], tally: Tally) -> int:
    """Which of these columns has the nodes. Two that name different nodes are refused."""

    def nodes(row: Row, at: int) -> set[str]:
        name = node_name(row.cell(at), tally)
        return set(tally.finder.matches(name, label_first=names[at] in ("label", "name")))

    def clash(a: int, b: int) -> Row | None:
        both = ((row, nodes(row, a), nodes(row, b)) for row in rows)
        return next((row for row, one, other in both if one and other and not one & other), None)

    sample = list(rows[:_SAMPLE])
    called = [at for known in NODE_NAMES for at, name in names.items() if name == known]
    ranked = list(dict.fromkeys([*called, *names]))
    # A column with a node's title counts even if most of its names are misspelt.
    known = {at: [bool(nodes(row, at)) for row in sample] for at in ranked}
    fitting = [at for at in ranked if (any if at in called else _mostly)(known[at])]
    in_words = [at for at in fitting if not _mostly([is_number(row.cell(at)) for row in sample])]
    rivals = [at for at in fitting if at in called or at in in_words]
    if not rivals:
        if not called and len(names) != 1:
            raise _cannot_tell(header)
        return ranked[0]  # its first unknown name will show what is wrong
    # Beside names, numbers under "id" may only count the rows, and under "pop" the people.
    for at in [at for at in rivals if names[at] in ("id", "pop") and at not in in_words]:
        if in_words and clash(at, in_words[0]):
            rivals.remove(at)
    best = rivals[0]
    for other in rivals[1:]:
        is_settled = best in called and best in in_words and other not in called
        if not is_settled and (row := clash(best, other)):
            one, two = (
                f"{shown(header.cells[at])} has {shown(row.cell(at))}" for at in (best, other)
            )
            raise BadText(f"{one} and {two}, which are different nodes; keep one column", row.line)
    return best
