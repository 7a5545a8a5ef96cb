"""A trace from a user's file, folder or archive. ``docs/demand.md`` lists the forms."""

import gzip
import mmap
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np

from cdsma.errors import InputError
from topologies.arrays import read_array
from topologies.readers.formats import detect
from topologies.rows import Row
from topologies.source import (
    CODE_PAGES,
    BadText,
    Source,
    counted,
    decode,
    is_array,
    is_workbook,
    marked_encoding,
    read_bytes,
    shown,
    within_memory,
)
from topologies.tables import end_columns, heading, to_csv
from traffic_gen.demand_readers import NODE_NAMES, VALUE_NAMES, Tally
from traffic_gen.demand_readers.any_file import RETRIED_BYTES, SHEETS
from traffic_gen.demand_readers.columns import time_columns
from traffic_gen.traces import folders, matrices, tables, users
from traffic_gen.traces.streams import Blocks, File
from traffic_gen.traces.trace import ABSENT, MAX_BYTES, Trace

_NOT_ASCII = bytes(range(128, 256))


def read_trace(
    path: str | os.PathLike[str],
    graph: nx.Graph,
    *,
    steps: int | None = None,
    warn: Callable[[str], None] | None = None,
) -> Trace:
    """The whole trace, or its first ``steps``, which is quicker for a folder or an archive.

    ``warn`` is given at most one line: the trace's notes. Raises ``InputError``.
    """
    own = Path(os.path.expanduser(path))
    if own.exists() and not (own.is_file() or own.is_dir()):
        raise InputError(f"{path} has to be read twice, which a pipe cannot be; save it to a file")
    notes: list[str] = []
    with within_memory(path), folders.files_in(own, notes) as files:
        if files and files[1:]:
            tally = Tally(graph)
            trace = replace(folders.read(own, files, tally, steps), notes=tuple(tally.notes))
        else:
            trace = _read_file(files[0] if files else File.at(own), graph)
    trace = trace.first(steps) if steps else trace
    notes += [*trace.notes, *_empty_steps(path, trace)]
    if notes and warn:
        warn(f"{path}: {'; '.join(notes)}")
    return replace(trace, notes=tuple(notes))


def write_trace(trace: Trace, path: str | os.PathLike[str]) -> None:
    """Save it as compressed CSV, which ``read_trace`` reads back exactly, but for the notes."""
    services = [[name] for name in trace.services] or [[]]
    last = ("user", "node") if trace.users else ("node", "demand")
    header = ("step", tables.STEP_NAME, *["service"] * bool(trace.services), *last)

    def rows(step: int) -> Iterator[tuple[str | float, ...]]:
        if own := trace.users:
            for user, service, at in zip(own.names, own.services, own.at[step], strict=True):
                yield *services[service], user, "" if at == ABSENT else trace.nodes[at]
            return
        for service_name, demand in zip(services, trace.demand[step], strict=True):
            for at in np.flatnonzero(demand).tolist() or [0]:  # an empty step needs a row too
                yield *service_name, trace.nodes[at], float(demand[at])

    with gzip.GzipFile(path, "wb", compresslevel=3, mtime=0) as file:
        file.write(to_csv([header]).encode())
        for step, name in enumerate(trace.times):
            file.write(to_csv((str(step), name, *row) for row in rows(step)).encode())


def _empty_steps(path: str | os.PathLike[str], trace: Trace) -> list[str]:
    with np.errstate(over="ignore"):
        totals = trace.demand.sum(axis=(1, 2))
    if not np.isfinite(totals).all():
        raise InputError(f"{path}: the demands are too large to add up; scale them down")
    if not totals.any():
        raise InputError(f"{path}: there is no demand in the {counted(len(trace), 'step')} read")
    if not (empty := np.flatnonzero(totals == 0)).size:
        return []
    first = shown(trace.times[empty[0]])
    return [f"no demand, and so no cost, in {empty.size:,} of {len(trace):,} steps (first {first})"]


def _read_file(file: File, graph: nx.Graph) -> Trace:
    start = file.start(RETRIED_BYTES)
    if is_array(start):
        return _read_npy(file, Tally(graph))
    if start.startswith(b"PK") and is_workbook(data := read_bytes(file.path, file.open)):
        from topologies.workbook import read_sheet

        titles = ("trace", *SHEETS)
        source = read_sheet(file.path, data, titles, lambda row: time_columns(Row(0, row)))
        return _read_table(source, graph)
    is_whole, marked = len(start) < RETRIED_BYTES, marked_encoding(start)
    if not is_whole:  # so as not to stop inside a letter
        start = start.decode(marked, "ignore").encode() if marked else start.rstrip(_NOT_ASCII)
    source = decode(file.path, start)
    if detect(source) not in ("table", "as-rel"):
        raise InputError(
            f"{file.path} is no series. Give one matrix as --demand, and a series of such files "
            f"as their folder; otherwise {matrices.FORMS}"
        )
    if not is_whole:
        return _read_table(source, graph, file, marked or source.code_page or "utf-8")
    try:
        return _read_table(replace(source), graph)
    except InputError:
        # A file that is not Unicode is in the code page in which its names are the map's.
        for code_page in CODE_PAGES if source.code_page else ():
            with suppress(InputError):
                return _read_table(source.in_code_page(code_page), graph)
        raise


def _read_npy(file: File, tally: Tally) -> Trace:
    """From a copy on the disk, since the file may be compressed or in an archive."""
    with file.unpacked() as data, tempfile.TemporaryFile() as copy:
        while piece := data.read(2**20):
            copy.write(piece)
            if copy.tell() > MAX_BYTES:
                raise InputError(f"{file.path} is larger than the limit of {MAX_BYTES >> 30} GiB")
        copy.flush()
        values = read_array(file.path, mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ))
    try:
        return replace(matrices.read_array(values, tally), notes=tuple(tally.notes))
    except BadText as fault:
        raise InputError(f"{file.path}: {fault}") from None


def _read_table(
    source: Source, graph: nx.Graph, file: File | None = None, encoding: str = "utf-8"
) -> Trace:
    tally = Tally(graph)
    with source.reading():
        trace = _by_its_header(Blocks(source, tally, file, encoding), tally)
    return replace(trace, notes=(*source.notes, *tally.notes))


def _by_its_header(blocks: Blocks, tally: Tally) -> Trace:
    for header in tables.headers(blocks.first):
        if (user := users.user_column(header)) is not None:
            return users.read(tables.Records(blocks, header, tally), user)
        names = [heading(cell) for cell in header.cells[:100] if not tally.knows(cell)]
        is_long = any(name in NODE_NAMES or name.startswith(VALUE_NAMES) for name in names)
        if is_long or end_columns(header.cells):
            return tables.read(tables.Records(blocks, header, tally))
    return matrices.read(blocks, tally)
