"""Rows and cells of delimited text, whichever way a person or a spreadsheet saved it."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from topologies.limits import MAX_COLUMNS, MAX_LINKS
from topologies.names import fold
from topologies.numbers import is_number
from topologies.source import BadText, Source

COMMENTS = ("#", "%", "//")
HEADER_ROWS = 30
"""How far down a header may be, below titles and notes."""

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
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_LOOKS_LIKE_FORMULA = re.compile(r"'*[=+\-@]")


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed, and without the empty ones at the end."""


class Table(NamedTuple):
    rows: list[Row]
    delimiter: str
    """A space stands for any run of white space."""


def read_table(source: Source, is_name: Callable[[str], bool] = lambda cell: False) -> Table:
    """The rows that hold anything. ``is_name`` rescues rows whose name starts like a comment."""
    if source.text.count("\n") > MAX_LINKS:
        raise BadText(f"the table is longer than the limit of {MAX_LINKS:,} lines", MAX_LINKS + 1)
    lines = re.findall(".*\n|.+", source.text)
    if hint := re.fullmatch(r'(?i)"?sep=(.)"?\s*', lines[0]):  # Excel's own way to say it
        delimiter, lines[0] = hint[1], ""
    else:
        delimiter = _find_delimiter(list(islice(source.lines(COMMENTS), 200)))

    def is_comment(line: str) -> bool:
        if not line.lstrip().startswith(COMMENTS):
            return False
        return not is_name(line.split(delimiter.strip() or None, 1)[0].strip())

    rows = []
    for line, cells in _split(["" if is_comment(text) else text for text in lines], delimiter):
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > MAX_COLUMNS:
            raise BadText(f"this row is wider than the limit of {MAX_COLUMNS:,} cells", line)
        if cells:
            rows.append(Row(line, cells))
    if not rows:
        raise BadText("the file holds no rows, only comments or empty cells", source.last_line)
    return Table(rows, delimiter)


def _find_delimiter(lines: list[str]) -> str:
    lines = [re.sub(r'"[^"]*"', "q", line[:10_000]) for line in lines]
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


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        for line, text in enumerate(lines, 1):
            yield line, _words(text, line)
        return
    # The last row is a sentinel: a quote that is never closed swallows it.
    reader = csv.reader([*lines, "\n", "end"], delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num == len(lines) + 2:
                if line <= len(lines):
                    raise BadText("a quote is never closed; is the file cut short?", line)
                return
            if delimiter == "\t" and len(cells) == 1 and " " in cells[0]:
                cells = _words(lines[line - 1], line)  # typed with spaces among rows with tabs
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise BadText("a cell is far too long; is a quote never closed?", line) from None


def _words(text: str, line: int) -> list[str]:
    if '"' not in text and "#" not in text:
        return text.split()
    words: list[str] = []
    for match in _WORD.finditer(text):
        if match[2] == "#" or (len(words) > 1 and match[0].startswith("#")):
            break
        if match[2] and match[2].startswith('"'):
            raise BadText("a quote is never closed; is the file cut short?", line)
        words.append(match[2] or match[1].replace('""', '"'))
    return words


def heading(cell: str) -> str:
    """A column's or attribute's name with only its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", fold(cell[:100]))


def end_columns(cells: Sequence[str]) -> tuple[int, int] | None:
    """The columns of a link's two ends, if the row is a header such as ``from,to``."""
    if len(cells) > 100:
        return None
    names = [heading(cell) for cell in cells]
    bare = [re.sub(rf"^{_END_NOUN}(?=..)|(?<=..){_END_NOUN}{{1,2}}$", "", name) for name in names]
    for candidates in (names, bare):
        for first, second in _ENDS:
            if first in candidates and second in candidates:
                return candidates.index(first), candidates.index(second)
    return None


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
