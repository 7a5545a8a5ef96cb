"""From what a user typed as TOPOLOGY to a graph."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import networkx as nx

from cdsma.errors import InputError
from topologies import catalogue, generators
from topologies.names import clean, near_names
from topologies.readers import read_map
from topologies.readers.formats import FORMATS
from topologies.source import (
    Source,
    decode,
    is_array,
    is_workbook,
    read_bytes,
    shown,
    within_memory,
)
from topologies.tables import end_columns

_SHEETS = ("links", "edges", "edgelist", "topology", "adjacency", "adjacencymatrix")
"""A workbook's sheet with one of these titles is read in place of its first."""


def load(
    spec: str | os.PathLike[str],
    *,
    seed: int = 1,
    custom: str | None = None,
    format: str | None = None,
    ends: Sequence[str] | None = None,
    warn: Callable[[str], None] | None = None,
) -> nx.Graph:
    """The map in a file, in the catalogue (``geant2012``) or from a generator (``grid:7x7``).

    ``seed`` is for random generators. ``custom`` names a Mininet ``Topo`` in the file, which is
    then run as Python. ``format`` and ``ends``, the two columns of a table that hold a link's
    nodes, settle what a file leaves open. ``warn`` is given at most one line, on what was
    dropped or assumed. Raises ``InputError`` for a map that cannot be found or read.
    """
    spec = os.fspath(spec)
    path = Path(os.path.expanduser(spec))
    if custom is not None or (os.path.exists(path) and not os.path.isdir(path)):
        graph, notes = _load_file(path, custom, _checked_format(format), _checked_ends(ends))
    elif (format or ends) and (generators.is_generator(spec) or catalogue.lookup(spec)):
        raise InputError(f"--format and --ends are for a map in a file, and {spec} is none")
    elif generators.is_generator(spec):
        return generators.generate(spec, seed)
    elif found := catalogue.lookup(spec):
        graph, notes = _load_file(catalogue.path_of(found[0]))
        name = found[0] if found[0].count("/") > 1 else found[0].partition("/")[2]
        graph.graph.update(name=name, source=found[0], credit=catalogue.credit(found[0]))
        if found[1:]:
            notes.insert(0, f"taken as {found[0]}, not {' or '.join(found[1:])}")
    else:
        raise InputError(_not_found(spec, path))
    if notes and warn:
        warn(f"{spec}: {'; '.join(notes)}")
    return graph


def _checked_format(format: str | None) -> str | None:
    if format is not None and format.lower() not in FORMATS:
        raise InputError(f"there is no --format {shown(format)}; choose from {', '.join(FORMATS)}")
    return format and format.lower()


def _checked_ends(ends: Sequence[str] | None) -> tuple[str, str] | None:
    if ends is None:
        return None
    names = [str(end).strip() for end in (ends.split(",") if isinstance(ends, str) else ends)]
    if len(names) != 2 or names[0] == names[1] or not all(name.strip("0") for name in names):
        raise InputError(
            "--ends takes two different columns, by name or counted from 1, "
            "such as NodeA,NodeB or 2,3"
        )
    return names[0], names[1]


def _open(path: Path) -> Source:
    data = read_bytes(path)
    if is_workbook(data):
        from topologies.workbook import read_sheet

        return read_sheet(path, data, _SHEETS, end_columns)
    if is_array(data):
        from topologies.arrays import as_table, read_array

        return as_table(path, read_array(path, data))
    return decode(path, data)


def _load_file(
    path: Path,
    custom: str | None = None,
    format: str | None = None,
    ends: tuple[str, str] | None = None,
) -> tuple[nx.Graph, list[str]]:
    with within_memory(path), (source := _open(path)).reading():
        draft = read_map(source, custom, format, ends)
        draft.about.setdefault("name", clean(Path(source.name).stem))
        draft.about.setdefault("source", clean(path.name))
        return draft.finish(), source.notes + draft.notes


def _not_found(spec: str, path: Path) -> str:
    if spec.strip() and os.path.isdir(path):
        return f"{spec} is a folder; name a map file in it"
    try:
        beside = [
            str(path.with_name(name)) for name in near_names(path.name, os.listdir(path.parent))
        ]
    except (OSError, ValueError):
        beside = []
    near = [name for name in beside if os.path.isfile(name)] + catalogue.suggestions(spec)
    hint = f"Did you mean {' or '.join(near[:3])}? " if near else ""
    return (
        f"there is no file or catalogue map called {spec[:300]!r}. "
        f"{hint}`cdsma topo list` shows the catalogue; grid:7x7, ring:20 and ba:100 are generators"
    )
