"""What the columns of a list of links hold: by its header, or by the user's word."""

import re
from collections import Counter
from itertools import combinations
from typing import NamedTuple

from topologies.attributes import link_attribute
from topologies.names import fold
from topologies.numbers import is_number, is_whole
from topologies.rows import Row, Rows
from topologies.source import BadText, counted, shown
from topologies.tables import HEADER_ROWS, Table, end_columns, heading, names_an_end

_PAIRED_NAMES = re.compile(r"u v|a [bz]|i j|s t|x y|(\w*?)[1a](\w*) \1[2bz]\2")
_ID = re.compile(r"(link|edge|row)?(id|no|nr|number|index|name)?")
_COUNTED = r"(nodes|vertices|links|edges|arcs)"
_COUNT = re.compile(rf"(?i)({_COUNTED}[ :=]+\d+ ?)+|(\d+ {_COUNTED} ?)+")


class Layout(NamedTuple):
    header: Row | None
    ends: tuple[int, int]
    rows: Rows
    """Of links."""
    is_named: bool = False
    """Whether the ends are known by name, and not just taken to come first."""


def find_layout(table: Table, ends: tuple[str, str] | None, notes: list[str]) -> Layout:
    """``ends`` are the user's: two names in the header, or two columns counted from 1."""
    if ends and not all(map(is_whole, ends)):
        return _by_given_names(table, ends)
    layout = _Finder(table, notes).layout(guess_ends=not ends)
    if not ends:
        return layout
    first, second = (int(end) - 1 for end in ends)
    return layout._replace(ends=(first, second), is_named=True)


def _by_given_names(table: Table, ends: tuple[str, str]) -> Layout:
    top = [(row, table.rows[index + 1 :]) for index, row in enumerate(table.rows[:HEADER_ROWS])]
    for row, below in top + [(comment, table.rows) for comment in table.comments]:
        names = [fold(cell) for cell in row.cells]
        if below and all(fold(end) in names for end in ends):
            return Layout(
                row, (names.index(fold(ends[0])), names.index(fold(ends[1]))), below, True
            )
    raise BadText(
        f"--ends names the columns {shown(ends[0])} and {shown(ends[1])}, but no header above "
        f"the links has both; the first row is {shown(table.delimiter.join(table.rows[0].cells))}",
        table.rows[0].line,
    )


class _Finder:
    def __init__(self, table: Table, notes: list[str]) -> None:
        self._table, self._rows, self._notes = table, table.rows, notes
        self._sample = table.rows[: 10 * HEADER_ROWS]
        self._margin = min(
            next(i for i, cell in enumerate(row.cells) if cell) for row in self._sample[-3:]
        )
        self._first_two = self._margin, self._margin + 1
        widths = Counter(len(row.cells) for row in self._sample)
        last = len(self._sample[-1].cells)
        self._usual = max(widths, key=lambda width: (widths[width], width == last))

    def layout(self, *, guess_ends: bool) -> Layout:
        rows = self._rows
        for index, row in enumerate(rows[:HEADER_ROWS]):
            if (ends := end_columns(row.cells)) and self._is_header(row, index, ends):
                if index + 1 == len(rows):
                    raise BadText("there are no links below the header", row.line)
                return Layout(row, ends, rows[index + 1 :], is_named=True)
        start = 0
        for index, row in enumerate(rows[: min(HEADER_ROWS, len(rows) - 1)]):
            if len(row.cells) >= self._usual and self._heads(row, self._sample[index + 1 :]):
                if not guess_ends:
                    return Layout(row, self._first_two, rows[index + 1 :])
                return self._under(row, rows[index + 1 :])
            is_link = len(row.cells) == self._usual or (
                len(row.cells) > self._margin + 1 and self._is_linked(row)
            )
            if is_link and not _COUNT.fullmatch(" ".join(row.cells[:5])):
                break
            start = index + 1
        if start:
            title = shown(" ".join(rows[0].cells).strip())
            self._notes.append(f"skipped {counted(start, 'line')} above the links ({title})")
        return self._from_comments(rows[start:]) or Layout(None, self._first_two, rows[start:])

    def _is_linked(self, row: Row, ends: tuple[int, int] | None = None) -> bool:
        """Whether the row names a node that a different row names too."""
        first, second = ends or self._first_two
        names = {*row.cells[first : first + 1], *row.cells[second : second + 1]} - {""}
        return any(
            not names.isdisjoint(cells[first : first + 1] + cells[second : second + 1])
            and cells != row.cells
            for _, cells in self._rows[:100_000]
        )

    def _is_header(self, row: Row, index: int, ends: tuple[int, int]) -> bool:
        """Nodes may be called "start" and "end", but then other rows name them too."""
        if not self._is_linked(row, ends):
            return True
        if any(map(is_number, row.cells)) or (index and self._is_linked(self._rows[0], ends)):
            return False
        if len(row.cells) == 2 and [heading(cell) for cell in row.cells] != ["source", "target"]:
            raise BadText(
                f"{shown(' '.join(row.cells))} may be a header or a link; add --ends "
                f"{','.join(row.cells)} for the one, or move it further down for the other",
                row.line,
            )
        return True

    def _heads(self, row: Row, below: Rows) -> bool:
        """Whether a row is a header in words of its own: text that stands above numbers."""
        cells = row.cells[self._margin : self._margin + 100]
        if len(cells) < 2 or any(is_number(cell) for cell in cells):
            return False
        if any(link_attribute(cell) for cell in cells[2:]):
            return True
        if self._is_linked(row) or self._is_linked(row, paired_columns(row.cells)):
            return False
        if len(row.cells) > self._usual:  # a title, unless it has the delimiters of a header
            return self._table.width is not None
        return (
            bool(paired_columns(row.cells))
            or any(map(names_an_end, cells))
            or any(
                all(is_number(other.cells[column]) for other in below if column < len(other.cells))
                for column in range(self._margin, min(len(row.cells), len(below[0].cells), 100))
            )
        )

    def _under(self, header: Row, rows: Rows) -> Layout:
        """The ends, under a header that does not call them anything like source and target."""
        if ends := paired_columns(header.cells):
            return Layout(header, ends, rows, is_named=len(header.cells) > 2)
        names = header.cells[:100]
        free = [
            column
            for column, name in enumerate(names)
            if column >= self._margin and not link_attribute(name)
        ]
        if len(free) > 2 and _ID.fullmatch(heading(names[free[0]])):
            del free[0]
        named = [column for column in free if names_an_end(names[column])]
        if len(free) < 2 or (
            len(free) > 2 and not (set(named) <= set(free[:2]) and _share_names(rows, *free[:2]))
        ):
            what = "does not name a link's two ends"
            if len(named) == 1:
                what = f"has {shown(names[named[0]])} but no {_missing(names[named[0]])} column"
            raise BadText(
                f"the header {what}; call the ends source and target, or name them with --ends",
                header.line,
            )
        return Layout(header, (free[0], free[1]), rows)

    def _from_comments(self, rows: Rows) -> Layout | None:
        """A comment is the header if it names the columns, and has a word for each."""
        for comment in reversed(self._table.comments):
            cells = comment.cells
            ends = end_columns(cells) or paired_columns(cells)
            values = [cell for cell in cells[:100] if link_attribute(cell)]
            if any(map(is_number, cells)):
                continue
            if len(cells) == self._usual or (
                ends == (0, 1) and values == cells[2:] and len(cells) > self._usual
            ):
                if ends:
                    return Layout(comment, ends, rows, is_named=True)
                if values and values == cells[2:]:
                    return Layout(comment, self._first_two, rows)
            elif values and self._usual > 2 and not _means_weight(values[0]):
                self._notes.append(
                    f"took the third column as the weight, though a comment speaks of "
                    f"{shown(values[0])}; a header such as source,target,delay names the columns"
                )
                break
        return None


def _means_weight(name: str) -> bool:
    meaning = link_attribute(name)
    return meaning is not None and meaning[0] == "weight"


def paired_columns(cells: list[str]) -> tuple[int, int] | None:
    """The first two columns whose names differ as ``NodeA`` and ``NodeB`` do."""
    names = [heading(cell) for cell in cells[:20]]
    for first, second in combinations(range(len(names)), 2):
        is_pair = _PAIRED_NAMES.fullmatch(f"{names[first]} {names[second]}")
        is_aside = re.search("port|if|int|lat|lon|^[xy]|ip|addr", names[first]) and second > 1
        if is_pair and not is_aside and not link_attribute(names[first].rstrip("1a")):
            return first, second
    return None


def _share_names(rows: Rows, first: int, second: int) -> bool:
    """In nearly any network, some node is one link's first end and another's second."""
    sample = [row.cells for row in rows[:10_000] if len(row.cells) > second]
    return not {cells[first] for cells in sample}.isdisjoint(cells[second] for cells in sample)


def _missing(name: str) -> str:
    return "target" if end_columns([name, "target"]) or end_columns([name, "to"]) else "matching"
