"""An adjacency matrix in a table, whole or one triangle, with or without the nodes' names."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, islice
from typing import NamedTuple

import networkx as nx

from topologies.attributes import link_attribute
from topologies.doubts import stand_in
from topologies.draft import Draft, check_size
from topologies.names import clean, fold
from topologies.numbers import amount, decimal_mark, is_number, is_whole, to_number
from topologies.readers.columns import paired_columns
from topologies.rows import Row, Rows
from topologies.source import BadText, Source, ambiguous, counted, shown
from topologies.tables import HEADER_ROWS, WIDEST_LIST, Table, end_columns, unguard

_NO_LINK = re.compile(
    r"(?i)|-+|[–—∞x]|\+?inf(inity)?|nan?|#?n/a|none|null|false|[-+]?0*[.,]?0+\.?(e[-+]?0+)?"
    r"|-1([.,]0*)?(e\+0+)?"
)
_NAMES_OR_WEIGHTS = (
    "the first row and column may be the nodes' names, or the first node's weights; "
    "write a word in the corner cell for the one, or {} for the other"
)


class _Matrix(NamedTuple):
    """One way to see a table as a matrix."""

    body: Rows
    top: list[str] | None = None
    """The columns' names."""
    has_side: bool = False
    """Whether each row starts with its name."""
    is_upper: bool = False
    """Whether each row starts at the diagonal."""

    def rows(self) -> Iterator[Row]:
        """The values, with empty cells for those that are left out."""
        size = len(self.body)
        for index, (line, cells) in enumerate(self.body):
            values = [""] * index * self.is_upper + cells[self.has_side :]
            yield Row(line, values + [""] * (size - len(values)))

    def side(self) -> list[str]:
        if self.has_side:
            return [row.cells[0] for row in self.body]
        return self.top or [str(number) for number in range(len(self.body))]


@lru_cache(maxsize=1024)
def _is_empty(cell: str) -> bool:
    return len(cell) < 50 and bool(_NO_LINK.fullmatch(cell))


def _is_one(cell: str) -> bool:
    return cell.lower() == "true" or to_number(cell) == 1


def _is_value(cell: str) -> bool:
    return _is_empty(cell) or is_number(cell) or cell.lower() == "true"


def recognise(source: Source, table: Table) -> Draft | None:
    """The map, or ``None`` if the table is no matrix."""
    for rows, matrix in _layouts(table):
        if matrix.top and matrix.has_side:
            return _without_stand_in(_build(source, table, matrix))
        if _holds_values(matrix) and (
            len(matrix.body) > WIDEST_LIST or _small_one_is_a_matrix(matrix, rows)
        ):
            _refuse_numbers_as_names(matrix)
            return _without_stand_in(_build(source, table, matrix))
    _refuse_unmatched_names(table.rows)
    return None


def _without_stand_in(draft: Draft) -> Draft:
    """Where every pair is linked, a value such as 999 may be the matrix's way to say no link."""
    size = len(draft.nodes)
    is_complete = all(
        (a, b) in draft.links or (b, a) in draft.links for a, b in combinations(draft.nodes, 2)
    )
    if size > 2 and is_complete and (odd := stand_in(draft.links.values())):
        raise BadText(
            f"every pair of nodes has a value: does {odd:.10g} mean no link? If so, write 0 in "
            "its place, and if it is a weight, add --format matrix"
        )
    return draft


def _refuse_unmatched_names(rows: Rows) -> None:
    """Names along the top that also stand beside rows of values: a matrix, but no sound one."""
    for start, (line, top) in enumerate(rows[: min(HEADER_ROWS, len(rows) - 1)]):
        if len(set(top)) < max(3, len(top)) or (top[0] and any(map(is_number, top[:10]))):
            continue
        below = rows[start + 1 :]
        names = {fold(name) for name in top if name}
        if _stand_beside_values(names, below, 0):
            spelled = set(top)
            for row in below:
                if row.cells[0] not in spelled:
                    raise BadText(
                        f"this is a matrix, but no column is called {shown(row.cells[0])}", row.line
                    )
            if len(below) < len(top) - 1:
                raise BadText(
                    "the matrix has fewer rows than columns; is it cut short?", below[-1].line
                )
            raise BadText("this is a matrix, but its rows do not match its columns", line)
        if top[0] and _stand_beside_values(names, below, -1):
            raise BadText("a matrix has its nodes' names in the first column, not the last", line)


def _stand_beside_values(names: set[str], rows: Rows, column: int) -> bool:
    """Whether most of the first rows have one of the names in this column, and mostly values."""
    sample = rows[:8]
    starts = [cells[:10] for _, cells in sample if fold(cells[column]) in names]
    return 2 * sum(2 * sum(map(_is_value, cells)) >= len(cells) for cells in starts) > len(sample)


def read(source: Source, table: Table) -> Draft:
    for _, matrix in _layouts(table):
        return _build(source, table, matrix)
    widths = sorted({len(row.cells) for row in table.rows})
    raise BadText(
        f"a matrix is square, or a triangle with its diagonal; this has {len(table.rows):,} rows "
        f"of {'' if len(widths) == 1 else f'{widths[0]:,} to '}{widths[-1]:,} cells"
    )


def _layouts(table: Table) -> Iterator[tuple[Rows, _Matrix]]:
    """The matrices that the table's shape allows, each with the rows that it takes up."""
    for start in range(min(HEADER_ROWS, len(table.rows) - 1)):
        rows = table.rows[start:]
        for option in _options(rows, table):
            if matrix := _fitted(option, table):
                yield rows, matrix
        first, second = rows[0].cells, rows[1].cells
        is_title = len(first) != len(second) and not _is_value(first[0]) and not end_columns(first)
        is_count = len(first) == 2 < len(second) and first[0] == str(len(rows) - 1)
        if not (len(first) == 1 or is_count or (is_title and len(first) < len(rows) - 1)):
            return


def _options(rows: Rows, table: Table) -> list[_Matrix]:
    first, size = rows[0].cells, len(rows)
    if size > 2 + max(table.width or 0, *(len(rows[index].cells) for index in (0, 1, -1))):
        return []
    if _names_both_sides(rows):
        return [_Matrix(rows[1:], first[1 - size :], has_side=True)]
    options = [_Matrix(rows), _Matrix(rows, has_side=True)]
    if len(set(first)) == len(first) == size - 1 > 1:
        heads_links = end_columns(first) or any(map(link_attribute, first))
        if not heads_links or (size > 3 and _diagonal(rows[1:], 0) <= {"0", "0.0", ""}):
            options.append(_Matrix(rows[1:], first))
    return options


def _diagonal(rows: Rows, margin: int) -> set[str]:
    return {"".join(row.cells[index : index + 1]) for index, row in enumerate(rows, margin)}


def _names_both_sides(rows: Rows) -> bool:
    """Whether the first row is at most a corner, and then the names that start the others."""
    first, below = rows[0].cells, rows[1:]
    size = len(below)
    names = first[-size:]
    if size < 2 or len(first) > size + 1:
        return False
    if sorted(set(map(clean, names))) != sorted(clean(row.cells[0]) for row in below):
        return False
    are_numbers = all(map(_is_value, names))
    if len(first) == size:
        return all(len(row.cells) > size for row in below[:2]) and (size > 2 or not are_numbers)
    if not are_numbers:
        return size > 2 or all(_is_value(cell) for row in below for cell in row.cells[1:])
    # A symmetric matrix's first row is its first column, too.
    if not first[0] and "0" not in names and _diagonal(below, 1) == {""}:
        raise BadText(_NAMES_OR_WEIGHTS.format("write 0 in it"), rows[0].line)
    return not first[0] or (
        not _is_value(first[0]) and (size > 2 or all(map(_is_empty, _diagonal(below, 1))))
    )


def _fitted(matrix: _Matrix, table: Table) -> _Matrix | None:
    """The matrix, if its rows are of the right lengths and its names are distinct."""
    size = len(matrix.body)
    widths = [len(row.cells) - matrix.has_side for row in matrix.body]
    if max(widths) > size or len(set(matrix.side()) - {""}) < size:
        return None
    is_named = bool(matrix.top and matrix.has_side)
    if table.width == size + matrix.has_side:
        return matrix
    if min(widths) == size:  # wider rows with gaps may be what is left when empty rows are gone
        return matrix if is_named or not table.width or all(matrix.body[0].cells) else None
    if not table.width and widths == list(range(size, 0, -1)):
        upper = matrix._replace(is_upper=True)
        if all(_is_empty(row.cells[index]) for index, row in enumerate(upper.rows())):
            return upper
    if widths == list(range(1, size + 1)) and all(_is_empty(row.cells[-1]) for row in matrix.body):
        return matrix
    if is_named and table.delimiter == " " and widths != list(range(size)):
        short = matrix.body[widths.index(min(widths))]
        raise BadText("this row of the matrix has cells missing; write 0 for no link", short.line)
    return matrix if is_named else None


def _holds_values(matrix: _Matrix) -> bool:
    """Whether all cells are values. A stray word among many does not make it another format."""
    size = len(matrix.body)
    found = ((line, cell) for line, cells in matrix.rows() for cell in set(cells))
    words = list(islice(((line, cell) for line, cell in found if not _is_value(cell)), size))
    if size > 3 and 0 < len(words) <= size // 3:
        line, word = words[0]
        raise BadText(f"the table is square, as a matrix is, but {shown(word)} is no number", line)
    return not words


def _small_one_is_a_matrix(matrix: _Matrix, rows: Rows) -> bool:
    """With so few columns, the same numbers may be links and their values."""
    as_matrix, as_links = _likeness(matrix, rows)
    if as_matrix != as_links:
        return as_matrix
    raise ambiguous(
        f"the table has {len(rows)} rows of {len(rows[-1].cells)} cells",
        rows[0].line,
        edges="a link on each row",
        matrix="an adjacency matrix",
    )


def _likeness(matrix: _Matrix, rows: Rows) -> tuple[bool, bool]:
    """Whether the table is like a matrix, and whether it is like a list of links."""
    grid = [row.cells for row in matrix.rows()]
    size, cells = len(grid), [cell for row in grid for cell in row]
    has_no_loops = all(_is_empty(grid[i][i]) for i in range(size))
    is_binary = all(_is_empty(cell) or _is_one(cell) for cell in cells)
    is_symmetric = grid == [list(column) for column in zip(*grid, strict=True)]
    header = matrix.top if matrix.top and not any(map(is_number, matrix.top)) else []
    is_bare = rows[0] == matrix.body[0] and not matrix.has_side
    as_links = _could_be_links(matrix.body if header else rows)
    if size == 2 and is_binary and (header or is_bare):
        return True, False  # one link either way
    if size == 2:
        return has_no_loops, as_links or matrix.has_side or all(map(is_whole, cells))
    if has_no_loops and is_symmetric and not matrix.has_side:
        return True, False
    if has_no_loops or is_binary:
        return True, as_links
    # Three links, of which one may be a loop or a repeat
    as_links |= size == 3 and all(is_whole(row[0]) and not _is_empty(row[2]) for row in grid)
    return is_symmetric, as_links or bool(paired_columns(header))


def _could_be_links(rows: Rows) -> bool:
    """Whether the first two columns are sound as links: no loop, no repeat, one network."""
    links = [tuple(row.cells[:2]) for row in rows]
    for link in links:
        if len(set(link)) < 2 or any(_is_value(end) and not is_whole(end) for end in link):
            return False
    return len(set(links)) == len(links) and (
        len(rows[0].cells) <= 3 or nx.is_connected(nx.Graph(links))
    )


def _refuse_numbers_as_names(matrix: _Matrix) -> None:
    """Numbers down the side and along the top may be the nodes' names, or the first's weights."""
    first = matrix.body[0]
    names = first.cells[1:]
    if matrix.top or matrix.has_side or names != [row.cells[0] for row in matrix.body[1:]]:
        return
    numbers = {to_number(name) for name in names}
    if len(names) > 2 and numbers in ({*range(len(names))}, {*range(1, len(names) + 1)}):
        raise BadText(_NAMES_OR_WEIGHTS.format("add --format matrix"), first.line)


def _build(source: Source, table: Table, matrix: _Matrix) -> Draft:
    size = len(matrix.body)
    check_size(size, sum(size - sum(map(_is_empty, row.cells)) for row in matrix.rows()))
    side = matrix.side()
    draft = Draft()
    for line, cells in table.comments if not matrix.top and not matrix.has_side else ():
        comment = source.text.split("\n", line)[line - 1]  # NumPy writes a header as one
        if len(set(cells) - {""}) == len(cells) == size and table.delimiter in set(comment) - {" "}:
            side = cells
            draft.notes.append(f"took the nodes' names from the comment on line {line}")
    source.line = table.rows[0].line
    if skipped := len(table.rows) - size - bool(matrix.top):
        draft.notes.append(f"skipped {counted(skipped, 'line')} above the matrix")
    nodes = [draft.declare(unguard(name)) for name in side]
    columns = [draft.declared(unguard(name)) for name in matrix.top or side]
    filled = ((line, cell) for line, cells in matrix.rows() for cell in dict.fromkeys(cells))
    decimal = decimal_mark(filled, table.delimiter)
    blanks = set()
    for node, (source.line, cells) in zip(nodes, matrix.rows(), strict=True):
        for other, cell in zip(columns, cells, strict=True):
            if _is_empty(cell):
                if other != node:
                    blanks.add(cell)
            elif other != node or not _is_one(cell):  # some put a 1 all along the diagonal
                weight = 1.0 if cell.lower() == "true" else amount(cell, "weight", decimal)
                draft.link(node, other, {"weight": weight}, directed=True)
    if len(spellings := {_spelling(cell) for cell in blanks} - {""}) > 1 or "-1" in spellings:
        draft.notes.append(f"took {' and '.join(sorted(spellings))} as no link")
    if size > 3 and not blanks:
        draft.notes.append("no cell off the diagonal is 0, so every node is linked to every other")
    return draft


def _spelling(cell: str) -> str:
    number = to_number(cell.replace(",", "."))
    return cell if number is None else str(int(number))
