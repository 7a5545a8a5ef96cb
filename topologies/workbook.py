"""A sheet of an Excel workbook, as a table in text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Collection
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any

import openpyxl

from topologies.attributes import is_unit
from topologies.limits import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_LINKS, MAX_WORKBOOK_TAGS
from topologies.source import BadText, Source, check_limit, shown
from topologies.tables import HEADER_ROWS, heading

_NOT_CALCULATED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<]*</f>(<v ?/>|<v></v>)?</c>')
_STYLE_COST = 20
"""openpyxl takes this many times longer over a tag that is not of a cell or its text."""


def read_sheet(
    path: Path, data: bytes, titles: Collection[str], is_header: Callable[[list[str]], object]
) -> Source:
    """The first sheet with one of the titles, or else such a header, or else any table.

    Its rows become lines.
    """
    source = Source(path, "", delimiter=",")
    with source.reading(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        try:
            _check_parts(data)
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            titled = (sheet for sheet in sheets if heading(sheet.title) in titles)
            headed = (sheet for sheet in sheets[:10] if any(map(is_header, _top(sheet))))
            # A table is more than a cover or a column of notes.
            tables = (sheet for sheet in sheets[:10] if any(row[1:] for row in _top(sheet)))
            sheet = next(chain(titled, headed, tables, sheets))
            source.sheet = sheet.title
            source.text = _as_csv(sheet)
        except (BadText, MemoryError):
            raise
        except Exception:  # openpyxl has no error of its own for a damaged part
            raise BadText("the workbook is cut short or damaged; save it again") from None
        if not source.text.strip(',"\n'):
            raise BadText("this sheet is empty; put the table's sheet first")
    if sheets[1:]:
        source.notes.append(f"read only the sheet {shown(sheet.title)}, of {len(sheets)}")
    return source


def _check_parts(data: bytes) -> None:
    check_limit(data.count(b"PK\x01\x02"), MAX_COLUMNS, "parts in its archive")
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(part.file_size for part in archive.infolist())
    check_limit(size, MAX_BYTES, "bytes when it is unpacked")
    tags = 0
    for part in archive.infolist():
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile
        with archive.open(part) as file:
            content = file.read(part.file_size).replace(b"\0", b"")  # as UTF-16 has them
        if part.filename.startswith("xl/media/"):
            continue
        if b"<!DOCTYPE" in content:
            raise BadText("the workbook has a DOCTYPE, whose entities can expand without bound")
        holds_cells = re.search("(?i)worksheets/|sharedStrings|calcChain", part.filename)
        own = max(content.count(b"<"), content.count(b"=") // 4)
        tags += own if holds_cells else own * _STYLE_COST
        check_limit(tags, MAX_WORKBOOK_TAGS, "XML tags in a workbook; save the sheet as CSV")
        if _NOT_CALCULATED.search(content):
            raise BadText("a formula has no stored value; open the workbook and save it again")


def _top(sheet: Any) -> list[list[str]]:
    """The filled cells of the first rows."""
    sheet.reset_dimensions()
    rows = islice(sheet.iter_rows(values_only=True), HEADER_ROWS)
    return [[str(cell) for cell in row if cell is not None] for row in rows]


def _as_shown(cell: Any) -> str:
    """A cell's text, with all its digits and the unit that its format shows."""
    if type(cell.value) in (int, float) and (unit := _unit_in(cell.number_format)):
        return f"{cell.value * unit[1]:.15g} {unit[0]}"
    return "" if cell.value is None else " ".join(str(cell.value).splitlines())


@lru_cache(maxsize=256)
def _unit_in(format: str) -> tuple[str, float] | None:
    """The unit of a format such as ``0.0%`` or ``0 "Gbit/s"``, and the factor that it shows."""
    format = re.sub(r"\[.*?\]|[_*].", "", format[:255]).partition(";")[0]
    codes = re.sub(r'"[^"]*"|\\.', "", format)
    if "%" in codes:
        return "%", 100
    unit = re.sub(r'["\\]', "", re.split("[0#?],*|General", format)[-1]).strip()
    thousands = len(codes.rstrip()) - len(codes.rstrip().rstrip(","))  # each comma divides
    # A lone k or M only shortens the number.
    return (unit, 1000.0**-thousands) if is_unit(unit) and (unit[1:] or not thousands) else None


def _as_csv(sheet: Any) -> str:
    sheet.reset_dimensions()  # some programs store wrong ones
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    cells = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        check_limit(line, MAX_LINKS, "rows", line)
        check_limit(cells, MAX_CELLS, "cells", line)
        writer.writerow(map(_as_shown, row))
        check_limit(text.tell(), MAX_BYTES, "characters", line)
    return text.getvalue()
