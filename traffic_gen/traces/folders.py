"""A series with a file for each step, as SNDlib's are, in a folder or an archive."""

import re
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import networkx as nx
from numpy.typing import NDArray

from cdsma.addresses import MAX_SERVICES
from cdsma.errors import InputError
from cdsma.ties import natural_key
from topologies.names import clean
from topologies.source import BadText, counted, listed, read_bytes, shown
from topologies.traffic import AT_BOTH_ENDS
from traffic_gen.demand_readers import Tally
from traffic_gen.demand_readers.any_file import read_file
from traffic_gen.traces.streams import File, damage_named
from traffic_gen.traces.times import timeline
from traffic_gen.traces.trace import MAX_STEPS, Trace, zeros

_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX/|~\$)|(?i:thumbs\.db|desktop\.ini)$")
_NO_DATA = re.compile(r"(?i)(readme|licen[cs]e|copying).*|.*\.(md|pdf|html?|png|py|sh|xsd)")
_OWN_TIME = re.compile(rb"<time>\s*([^<]{1,40}?)\s*</time>|(?m:^\s*time\s*=\s*(\S{1,40}))")
_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-3]\d)"
    r"(?:[-_.T ]?([0-2]\d)(?:[-_.:h]?([0-5]\d))?(?:[-_.:]?([0-5]\d))?)?(?!\d)"
)


@contextmanager
def files_in(path: Path, notes: list[str]) -> Iterator[list[File] | None]:
    """The files of a folder or an archive, in the order that is quickest to read. Else ``None``."""
    start = b"" if path.is_dir() else File.at(path).start(512)
    with damage_named(path):
        if path.is_dir():
            names = (file.relative_to(path) for file in path.rglob("*") if file.is_file())
            yield _of_data(path, (File.at(path / name) for name in names), notes)
        elif start[257:262] == b"ustar":
            with tarfile.open(path) as tar:

                def extract(member: tarfile.TarInfo) -> IO[bytes]:
                    return cast(IO[bytes], tar.extractfile(member))

                plain = (member for member in tar if member.isfile())
                files = (File(_inside(path, m.name), partial(extract, m)) for m in plain)
                yield _of_data(path, files, notes)
        elif start.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                parts = [name for name in archive.namelist() if not name.endswith("/")]
                files = (File(_inside(path, n), partial(_unzip, archive, n)) for n in parts)
                yield None if "xl/workbook.xml" in parts else _of_data(path, files, notes)
        else:
            yield None


def _inside(archive: Path, name: str) -> Path:
    """Only for messages: nothing is ever unpacked to the disk under its own name."""
    return archive / clean(name[-500:]).lstrip("/")


def _unzip(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except (RuntimeError, NotImplementedError):
        raise InputError(f"{archive.filename} is encrypted or oddly packed; unpack it") from None


def _of_data(path: Path, files: Iterator[File], notes: list[str]) -> list[File]:
    kept, skipped = [], []
    for count, file in enumerate(files):
        if count == MAX_STEPS:
            raise InputError(f"{path} has more than the limit of {MAX_STEPS:,} files")
        if _NO_DATA.fullmatch(file.path.name):
            skipped.append(file.path.name)
        elif not _HIDDEN.search(str(file.path.relative_to(path))):
            kept.append(file)
    if skipped:
        notes.append(f"skipped {listed(sorted(skipped))}")
    if not kept:
        raise InputError(f"{path} holds no files of demand")
    return kept


def read(path: Path, files: list[File], tally: Tally, steps: int | None) -> Trace:
    """Only the files of the first ``steps`` are read whole."""
    ordered, times = _in_order(path, files, tally.notes)
    step_of = {file: step for step, file in enumerate(ordered[:steps])}
    shape = len(step_of), len(tally.demand)
    demand: dict[str, NDArray[Any]] = {}
    sent, is_directed = zeros(shape), False
    notes: dict[str, None] = {}
    for file in filter(step_of.__contains__, files):
        data = read_bytes(file.path, file.open)
        if not data.strip():
            continue
        own = read_file(
            file.path, data, lambda: Tally(tally.graph, tally.finder), may_be_empty=True
        )
        for name, part in (own.services or {"": own}).items():
            if not any(part.demand.values()):
                continue
            if name not in demand:
                demand[name] = zeros(shape)
                if len(demand) > MAX_SERVICES or ("" in demand and len(demand) > 1):
                    raise InputError(f"{file.path} does not name services as the other files do")
            demand[name][step_of[file]] = list(part.demand.values())
            sent[step_of[file]] = [(own.sent or own.demand).get(node, 0) for node in own.demand]
            is_directed |= not own.sent
        notes.update(dict.fromkeys(own.notes if len(notes) < 5 else ()))
    # A quiet step of a directed series may by chance have no pair in both directions.
    if is_directed and AT_BOTH_ENDS in notes and "" in demand:
        demand[""] = sent
        del notes[AT_BOTH_ENDS]
    tally.notes += notes
    names = sorted(demand, key=natural_key)
    whole = zeros((shape[0], len(names) or 1, shape[1]))
    for service, name in enumerate(names):
        whole[:, service] = demand[name]
    return Trace(tuple(tally.demand), times[:steps], whole, tuple(filter(None, names)))


def mean_of(path: Path, graph: nx.Graph) -> Tally:
    """The series as one demand."""
    tally = Tally(graph)
    with files_in(path, tally.notes) as files:
        if not files or not files[1:]:
            only = files[0] if files else File.at(path)
            return read_file(only.path, read_bytes(only.path, only.open), lambda: Tally(graph))
        trace = read(path, files, tally, None)
    tally.notes.append(f"took the mean of {len(trace):,} files")
    owners = [tally.of(name) for name in trace.services] or [tally]
    for own, mean in zip(owners, trace.demand.mean(axis=0).tolist(), strict=True):
        own.demand.update(zip(trace.nodes, mean, strict=True))
    try:
        tally.finish()
    except BadText as fault:
        raise InputError(f"{path}: {fault}") from None
    return tally


def _in_order(path: Path, files: list[File], notes: list[str]) -> tuple[list[File], list[str]]:
    """By the times that the files give, or that their names do, or else by their names."""
    own = {file: _own_time(file) for file in files}
    files = sorted(files, key=lambda file: natural_key(str(file.path)))
    names = [str(file.path.relative_to(path)) for file in files]
    texts = [own[file] or _date_in(name) for file, name in zip(files, names, strict=True)]
    if len(set(texts)) == 1:  # none, or that of the whole series
        numbered = [re.fullmatch(r"(.*?)(\d{1,12})(\D*)", name) for name in names]
        if not all(numbered) or len({found and (found[1], found[3]) for found in numbered}) > 1:
            notes.append(f"took the {counted(len(files), 'file')} in the order of their names")
            return files, [Path(name).name for name in names]
        texts = [found[2] for found in numbered if found]
    if not all(texts):
        odd, usual = names[texts.index("")], next(filter(None, texts))
        raise InputError(
            f"{path}: {shown(odd)} has no time in it or in its name, as others have "
            f"({shown(usual)}); move it away if it is not of the series"
        )
    try:
        line = timeline(dict.fromkeys(texts, 0))
    except BadText as fault:
        raise InputError(f"{path}: {fault}") from None
    ordered: dict[int, File] = {}
    for file, text in zip(files, texts, strict=True):
        if (twin := ordered.setdefault(line.step_of[text], file)) is not file:
            raise InputError(f"{twin.path} and {file.path} are both for {shown(text)}; keep one")
    notes += line.notes + line.gaps()
    return [ordered[step] for step in range(len(files))], line.names


def _own_time(file: File) -> str:
    found = _OWN_TIME.search(file.start(2000))
    text = (found[1] or found[2]).decode("ascii", "replace") if found else ""
    return _date_in(text) or text


def _date_in(text: str) -> str:
    found = _DATE_IN_NAME.search(text)
    return "{}-{}-{} {}:{}:{}".format(*found.groups("00")).removesuffix(":00") if found else ""
