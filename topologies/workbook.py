"""A sheet of an Excel workbook, as a table in text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection
from itertools import chain, islice
from pathlib import Path
from typing import Any

import openpyxl

from topologies.limits import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_LINKS, MAX_WORKBOOK_TAGS
from topologies.source import BadText, Source, check_limit, shown
from topologies.tables import HEADER_ROWS, heading

_NOT_CALCULATED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<]*</f>(<v ?/>|<v></v>)?</c>')
_STYLE_COST = 20
"""openpyxl takes this many times longer over a tag that is not of a cell or its text."""


def read_sheet(path: Path, data: bytes, titles: Collection[str]) -> Source:
    """The first sheet with one of the titles, or else with a table. Its rows become lines."""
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
            sheet = next(chain(titled, filter(_has_a_table, sheets[:10]), sheets))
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


def _has_a_table(sheet: Any) -> bool:
    """Whether it is more than a cover or a column of notes."""
    sheet.reset_dimensions()
    rows = islice(sheet.iter_rows(values_only=True), HEADER_ROWS)
    return any(len(row) - row.count(None) > 1 for row in rows)


def _as_csv(sheet: Any) -> str:
    sheet.reset_dimensions()  # some programs store wrong ones
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    cells = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        check_limit(line, MAX_LINKS, "rows", line)
        check_limit(cells, MAX_CELLS, "cells", line)
        writer.writerow("" if cell is None else " ".join(str(cell).splitlines()) for cell in row)
        check_limit(text.tell(), MAX_BYTES, "characters", line)
    return text.getvalue()
