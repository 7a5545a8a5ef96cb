"""Rows and cells of delimited text, whichever way a person or a spreadsheet saved it."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from topologies.limits import MAX_COLUMNS, MAX_LINE, MAX_LINKS
from topologies.names import fold
from topologies.numbers import is_number
from topologies.rows import Row, Rows
from topologies.source import BadText, Incomplete, Source, check_limit, shown

COMMENTS = ("#", "%", "//")
SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)")
HEADER_ROWS = 30
"""How far down a header may be, below titles and notes."""
WIDEST_LIST = 6
"""With more columns and no header, a table is not taken for a list of links."""

_ENDS = (
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("source", "sink"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "target"),
    ("from", "to"),
    ("origin", "destination"),
    ("start", "end"),
    ("tail", "head"),
    ("local", "remote"),
    ("node", "neighbor"),
    ("node", "neighbour"),
    ("von", "nach"),
    ("quelle", "ziel"),
    ("origen", "destino"),
    ("origem", "destino"),
    ("origine", "destination"),
)
_END_NOUN = r"(?:node|router|site|city|vertex|endpoint|end|switch|device|host|pop|asn?|n?id|name)"
_WORD = re.compile(r'"([^"]*(?:""[^"]*){0,1000})"(?!\S)|(\S+)')
_LOOKS_LIKE_FORMULA = re.compile(r"'*[=+\-@]")


class Table(NamedTuple):
    rows: Rows
    """Their cells are trimmed, and the empty ones at a row's end are left out."""
    delimiter: str
    """A space stands for any run of white space."""
    width: int | None = None
    """The cells in a row, the empty ones too, if every row has as many."""
    comments: Sequence[Row] = ()
    """The last few comments above the first row, split like rows. One may be a header."""


def read_table(
    source: Source, is_name: Callable[[str], bool] = lambda cell: False, columns: int = 0
) -> Table:
    """The rows that hold anything.

    ``is_name`` rescues rows whose name starts like a comment. ``columns`` raises their limit.
    """
    check_limit(source.text.count("\n"), MAX_LINKS, "lines in a table", MAX_LINKS + 1)
    hint = re.match(r'(?i)"?sep=(.)"?[ \t]*\n', source.text)  # Excel's own way to say it
    delimiter = hint[1] if hint else source.delimiter
    delimiter = delimiter or _find_delimiter(source.head(COMMENTS, 10_000))
    rows = Rows()
    comments: deque[Row] = deque(maxlen=5)

    def is_comment(text: str) -> bool:
        if not text.lstrip().startswith(COMMENTS):
            return False
        first = text.split(delimiter.strip() or None, 1)[0].strip()
        return not is_name(first) and not SPREADSHEET_ERROR.fullmatch(first)

    def lines() -> Iterator[str]:
        for number, match in enumerate(re.finditer(".*\n|.+", source.text), source.above + 1):
            check_limit(match.end() - match.start(), MAX_LINE, "characters in a line", number)
            text = match[0]
            if hint and number == 1:
                text = ""
            elif is_comment(text):
                if not rows and number < 1000 and (cells := _comment_cells(text, delimiter)):
                    comments.append(Row(number, cells))
                text = ""
            yield text

    widths = set()
    for line, raw in _split(lines(), delimiter, source.above + 1):
        cells = list(map(str.strip, raw))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            check_limit(len(cells), max(columns, MAX_COLUMNS), "cells in a row", line)
            rows.append(line, cells)
            widths.add(len(raw))
    if not rows:
        raise BadText("the file holds no rows, only comments or empty cells", source.last_line)
    return Table(rows, delimiter, None if len(widths) > 1 else widths.pop(), comments)


def _comment_cells(text: str, delimiter: str) -> list[str]:
    """``# Format: from to delay (ms)`` as ``from``, ``to`` and ``delay(ms)``."""
    text = re.sub(r"^[#%/\s]*(\w+:\s)?", "", text[:100_000]).strip()
    mark = next((mark for mark in (delimiter.strip(" "), *",;|") if mark and mark in text), None)
    cells = re.sub(r"(?<=\w) (?=[(\[]\S{1,8}[)\]])", "", text).split(mark)
    return [cell.strip().strip('"') for cell in cells]


def _find_delimiter(lines: list[str]) -> str:
    lines = [re.sub(r'"[^"]*"', "q", line) for line in lines]
    lines = [re.sub(r"\s#\s.*", "", line) for line in lines if line.strip(",;|\t ")]
    for delimiter in "\t;|,":
        split = [line.split(delimiter) for line in lines if delimiter in line]
        if not split or (delimiter not in lines[-1] and 2 * len(split) <= len(lines)):
            continue
        if 3 * len(split) < len(lines) and len(lines) > HEADER_ROWS:
            continue
        if delimiter == "\t" and _tabs_are_spaces(lines):
            continue
        if delimiter in ";|" and len(split) < sum("," in line for line in lines) - 1:
            continue  # part of some names in a comma-separated file
        if delimiter == "," and all(_commas_are_decimal(line) for line in lines if "," in line):
            continue
        return delimiter
    return " "


def _tabs_are_spaces(lines: list[str]) -> bool:
    """Whether tabs only line things up, beside commas or among spaces."""
    rows = [line.split("\t") for line in lines]
    if all(cells[0].rstrip().endswith((",", ";")) for cells in rows if cells[1:]):
        return True
    if len({len(line.split()) for line in lines}) > 1:
        return False
    return len(set(map(len, rows))) > 1 or (
        all(" " in "".join(cell.strip() for cell in cells[:2]) for cells in rows)
        and all(is_number(word) for line in lines for word in line.split())
    )


def _commas_are_decimal(line: str) -> bool:
    """Whether the line is like ``a b 1,5``, and not like ``Node 1,5``."""
    words = line.split()
    return len(words) > 2 and "," not in words[0] + words[1] and all(map(is_number, words[2:]))


def _split(lines: Iterable[str], delimiter: str, first: int) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        for line, text in enumerate(lines, first):
            yield line, words(text, line)
        return
    line, size, text = first, 0, ""

    def feed() -> Iterator[str]:
        """The lines. A row takes up several only where a quote is still open at a line's end."""
        nonlocal size, text
        for text in lines:
            size += len(text)
            check_limit(size, MAX_LINE, "characters in a row; is a quote never closed?", line)
            yield text
        if size:
            raise Incomplete("a quote is never closed", line)

    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if delimiter == "\t" and len(cells) == 1 and " " in cells[0]:
                cells = words(text, line)  # typed with spaces among rows with tabs
            yield line, cells
            line, size = reader.line_num + first, 0
    except csv.Error:
        limit = f"the limit of {csv.field_size_limit():,} characters"
        raise BadText(f"a cell is longer than {limit}; is a quote never closed?", line) from None


def words(text: str, line: int) -> list[str]:
    """A line's cells between spaces, perhaps in quotes, up to a comment."""
    if '"' not in text and "#" not in text:
        return text.split()
    found: list[str] = []
    for match in _WORD.finditer(text):
        if match[2] == "#" or (len(found) > 1 and match[0].startswith("#")):
            break
        if match[2] and match[2].startswith('"'):
            raise Incomplete(f"the quote before {shown(match[2][1:])} is never closed", line)
        found.append(match[2] or match[1].replace('""', '"'))
    return found


def heading(cell: str) -> str:
    """A column's or attribute's name with only its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", fold(cell[:100]))


def end_columns(cells: Sequence[str]) -> tuple[int, int] | None:
    """The columns of a link's two ends, if the row is a header such as ``from,to``."""
    if len(cells) > 100:
        return None
    for candidates in ([heading(cell) for cell in cells], [_bare(cell) for cell in cells]):
        for first, second in _ENDS:
            if first in candidates and second in candidates:
                return candidates.index(first), candidates.index(second)
    return None


def names_an_end(cell: str) -> bool:
    """Whether the cell is what headers call one end of a link, such as ``src_node``."""
    return any(heading(cell) in pair or _bare(cell) in pair for pair in _ENDS)


def _bare(cell: str) -> str:
    return re.sub(rf"^{_END_NOUN}(?=..)|(?<=..){_END_NOUN}{{1,2}}$", "", heading(cell))


def means_total(cell: str) -> bool:
    """Whether the cell heads the row or column in which a spreadsheet adds up the others."""
    return bool(re.fullmatch("(grand)?(totale?|sum|summe|gesamt|suma|somme)", heading(cell)))


def unguard(cell: str) -> str:
    """A name without the apostrophe that ``to_csv`` put before it."""
    return cell[1:] if cell.startswith("'") and _LOOKS_LIKE_FORMULA.match(cell) else cell


def to_csv(rows: Iterable[Sequence[str | float]]) -> str:
    """CSV in which no name is a formula to a spreadsheet, or a comment to ``read_table``."""

    def cell(value: str | float) -> str:
        if not isinstance(value, str):
            return repr(float(value))
        if _LOOKS_LIKE_FORMULA.match(value):
            value = "'" + value
        if re.search(r'[,;|"#\s]', value) or value.startswith(COMMENTS):
            return '"' + value.replace('"', '""') + '"'
        return value

    return "".join(",".join(map(cell, row)) + "\n" for row in rows)
