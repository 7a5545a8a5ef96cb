"""One file of demand, by the reader that its content calls for."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from cdsma.errors import InputError
from topologies.readers.formats import detect
from topologies.source import (
    CODE_PAGES,
    BadText,
    Source,
    decode,
    is_array,
    is_workbook,
)
from traffic_gen.demand_readers import Tally, json_demand, matrices, table, unnamed
from traffic_gen.demand_readers.columns import is_header

_READERS = {
    "json": json_demand.read,
    "xml": matrices.read_xml,
    "sndlib": matrices.read_sndlib_native,
    "repetita": matrices.read_repetita,
    "table": table.read,
    "as-rel": table.read,  # what rows between bars can look like
}
RETRIED_BYTES = 2**21
SHEETS = ("demand", "demands", "traffic", "trafficmatrix", "tm")
"""A workbook's sheet with one of these titles is read in place of its first."""


def read_file(
    path: Path, data: bytes, new: Callable[[], Tally], *, may_be_empty: bool = False
) -> Tally:
    """A finished tally, of those that ``new`` makes. Raises ``InputError``."""

    def read(source: Source) -> Tally:
        tally = new()
        with source.reading():
            reader = _READERS.get(detect(source))
            if reader is None:
                raise BadText("this is not a demand file; write rows of node,demand")
            reader(source, tally)
            tally.finish(may_be_empty=may_be_empty)
        return tally

    if is_array(data):
        from topologies.arrays import read_array

        tally = new()
        try:
            unnamed.add_array(read_array(path, data), tally)
            tally.finish(may_be_empty=may_be_empty)
        except BadText as fault:
            raise InputError(f"{path}: {fault}") from None
        return tally
    if is_workbook(data):
        from topologies.workbook import read_sheet

        source = read_sheet(path, data, SHEETS, is_header)
        tally = read(source)
        tally.notes += source.notes
        return tally
    source = decode(path, data)
    try:
        return read(source)
    except InputError:
        # A file that is not Unicode is in the code page in which its names are the map's.
        for code_page in CODE_PAGES if source.code_page and len(data) < RETRIED_BYTES else ():
            with suppress(InputError):
                return read(source.in_code_page(code_page))
        raise
