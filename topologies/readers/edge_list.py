"""Edge lists and CSV: a link on each row, with or without a header."""

import re
from collections import Counter
from collections.abc import Sequence

from topologies.attributes import is_absent, link_attribute, quantity, split_unit
from topologies.draft import Draft
from topologies.names import fold
from topologies.numbers import decimal_mark, is_number
from topologies.readers import adjacency
from topologies.source import BadText, Source, counted, shown
from topologies.tables import (
    COMMENTS,
    HEADER_ROWS,
    Row,
    end_columns,
    heading,
    means_total,
    read_table,
    unguard,
)

NETWORKX_ROW = re.compile(r"(\S+)\s+(\S+)\s+\{(.*)\}")
_DICT_ENTRY = re.compile(r"""['"](\w{1,40})['"]:\s*(?:np\.\w{1,20}\()?['"]?([^,'")]{0,100})""")
_PAIRED_NAMES = re.compile(r"u v|a [bz]|i j|s t|x y|(\w*?)[1a](\w*) \1[2bz]\2")


def read(source: Source) -> Draft:
    draft = Draft()
    if NETWORKX_ROW.fullmatch(next(source.lines(COMMENTS), "")):
        _read_networkx(source, draft)
        return draft
    rows, delimiter = table = read_table(source)
    if matrix := adjacency.read(source, table):
        return matrix
    if [heading(cell) for cell in rows[0].cells] == ["node", "demand"]:
        raise BadText("this is a demand file: give it as --demand, to a map", rows[0].line)
    header, ends, rows = _find_header(rows, draft)
    named = [cell for end in ends for cell in rows[-1].cells[end : end + 1] if cell]
    if len(rows) > 1 and len(named) == 1 and means_total(named[0]):
        rows.pop()
    columns = _value_columns(header, ends, rows, draft)
    decimal = decimal_mark(
        (
            (row.line, split_unit(row.cells[column])[0])
            for row in rows
            for column in columns
            if column < len(row.cells)
        ),
        delimiter,
    )
    width = (
        len(header.cells)
        if header
        else Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    )
    for row in rows:
        source.line = row.line
        if header and row.cells == header.cells:
            continue  # two files were joined
        _check_shape(row, ends, max(width, 3) if header is None else width, delimiter)
        values = {}
        for column, (attribute, scale) in columns.items():
            if column < len(row.cells) and not is_absent(row.cells[column]):
                values[attribute] = _value(row.cells[column], attribute, scale, decimal, header)
        a, b = (unguard(row.cells[end]) for end in ends)
        draft.link(a, b, values, directed=True)
    _check_complete(source, rows, delimiter)
    _note_near_twins(draft)
    return draft


def _read_networkx(source: Source, draft: Draft) -> None:
    """Rows like ``a b {'weight': 2}``, which NetworkX writes by default."""
    for line in source.lines(COMMENTS):
        row = NETWORKX_ROW.fullmatch(line)
        if not row:
            raise BadText(f"expected two nodes and {{attributes}}, found {shown(line)}")
        draft.link(row[1], row[2], dict(_DICT_ENTRY.findall(row[3])), directed=True)


def _find_header(rows: list[Row], draft: Draft) -> tuple[Row | None, tuple[int, int], list[Row]]:
    """The header if there is one, the columns of the two ends, and the rows of links."""
    sample = rows[: 10 * HEADER_ROWS]
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in sample[-3:])
    first_two = (margin, margin + 1)
    mentions = Counter(cell for row in rows for cell in row.cells[margin : margin + 2])

    def is_linked(row: Row) -> bool:
        """Whether the row names a node that another row names too."""
        return any(cell and mentions[cell] > 1 for cell in row.cells[margin : margin + 2])

    for index, row in enumerate(rows[:HEADER_ROWS]):
        below = sample[index + 1 :]
        ends = end_columns(row.cells)
        # Nodes may be called "start" and "end", but then other rows name them too.
        if ends and not (index and is_linked(row) and is_linked(rows[0])):
            if not below:
                raise BadText("there are no links below the header", row.line)
            return row, ends, rows[index + 1 :]
    start = 0
    widths = Counter(len(row.cells) for row in sample)
    usual = max(widths, key=lambda width: (widths[width], width == len(sample[-1].cells)))
    for index, row in enumerate(rows[: min(HEADER_ROWS, len(rows) - 1)]):
        if len(row.cells) == usual and _heads(row, sample[index + 1 :], margin, is_linked(row)):
            return row, first_two, rows[index + 1 :]
        if len(row.cells) == usual or (is_linked(row) and len(row.cells) > margin + 1):
            break
        start = index + 1
    if start:
        title = shown(" ".join(rows[0].cells).strip())
        draft.notes.append(f"skipped {counted(start, 'line')} above the links ({title})")
    return None, first_two, rows[start:]


def _heads(row: Row, below: Sequence[Row], margin: int, is_linked: bool) -> bool:
    """Whether a row is a header in words of its own: text that stands above numbers."""
    cells = row.cells[margin:]
    if len(cells) < 2 or any(is_number(cell) for cell in cells):
        return False
    if any(link_attribute(cell) for cell in cells[2:]):
        return True
    if is_linked:
        return False
    return bool(_PAIRED_NAMES.fullmatch(f"{heading(cells[0])} {heading(cells[1])}")) or any(
        all(is_number(other.cells[column]) for other in below if column < len(other.cells))
        for column in range(margin, min(len(row.cells), len(below[0].cells)))
    )


def _value_columns(
    header: Row | None, ends: tuple[int, int], rows: list[Row], draft: Draft
) -> dict[int, tuple[str, float]]:
    """For each column that holds a link's attribute, the attribute and the column's scale."""
    if header is None:
        if min(len(row.cells) for row in rows) > ends[1] + 2:
            draft.notes.append(
                "took the third column as the weight and left out the later ones, "
                "which need a header such as source,target,weight,capacity,delay"
            )
        if 0 < (bare := sum(len(row.cells) <= ends[1] + 1 for row in rows)) < len(rows):
            draft.notes.append(
                f"took the third column as the weight, absent in {counted(bare, 'row')}"
            )
        return {ends[1] + 1: ("weight", 1.0)}
    known = sorted(
        (meaning, column)
        for column, name in enumerate(header.cells)
        if column not in ends and (meaning := link_attribute(name))
    )
    best = {attribute: (column, scale) for (attribute, _, scale), column in reversed(known)}
    columns = {column: (attribute, scale) for attribute, (column, scale) in best.items()}
    unused = [
        shown(name)
        for column, name in enumerate(header.cells)
        if name and column not in ends and column not in columns
    ]
    if unused:
        draft.notes.append(
            f"did not use the column{'s' * (len(unused) > 1)} {', '.join(unused[:5])}"
        )
    return columns


def _check_shape(row: Row, ends: tuple[int, int], width: int, delimiter: str) -> None:
    if len(row.cells) <= max(ends) or not all(row.cells[end] for end in ends):
        raise BadText(
            f"a link needs two nodes, but this row has {shown(delimiter.join(row.cells))}; "
            "is the file cut short, or not a map?"
        )
    if len(row.cells) > width:
        raise BadText(
            f"this row has {len(row.cells)} cells where at most {width} are expected; put quotes "
            f"around a name or number that holds {delimiter!r}"
        )


def _value(cell: str, attribute: str, scale: float, decimal: str, header: Row | None) -> float:
    value = quantity(cell, attribute, scale, decimal)
    if value is None:
        what = attribute.partition("_")[0]
        hint = "; quote names that hold spaces, or name the columns in a header" * (not header)
        raise BadText(
            f"the {what} {shown(cell)} is negative"
            if is_number(cell)
            else f"the {what} {shown(cell)} is not a number{hint}"
        )
    return value


def _check_complete(source: Source, rows: list[Row], delimiter: str) -> None:
    """Use what little an edge list can show of having been cut short."""
    promise = re.search(r"(?im)^#\s*nodes:\s*\d+\s+edges:\s*(\d{1,12})", source.text[:2000])
    if promise and len(rows) < int(promise[1]):
        raise BadText(
            f"the file ends after {len(rows):,} of the {int(promise[1]):,} links that its "
            "opening comment promises; if that is meant, remove the comment"
        )
    last = source.text.rpartition("\n")[2]
    width = min((len(row.cells) for row in rows[:-1]), default=0)
    short = len(rows[-1].cells) < width and last.count(delimiter) < width - (delimiter != " ")
    if short and last.strip() and rows[-1].line == source.last_line and len(rows) > 2:
        raise BadText("the last row has fewer cells than the others; is the file cut short?")


def _note_near_twins(draft: Draft) -> None:
    """Nothing lists an edge list's nodes, so a name typed in two ways makes two nodes."""
    seen: dict[str, str] = {}
    for node in draft.nodes:
        if node.isdigit():
            continue
        twin = seen.setdefault(fold(node), node)
        if twin != node:
            draft.notes.append(
                f"took {shown(twin)} and {shown(node)} as different nodes, though they differ "
                "only in letter case, accents or spaces"
            )
            return
