"""From what a user typed as TOPOLOGY to a graph."""

import os
from collections.abc import Callable
from pathlib import Path

import networkx as nx

from cdsma.errors import InputError
from topologies import catalogue, generators
from topologies.names import clean, near_names
from topologies.readers import read_map
from topologies.source import open_source


def load(
    spec: str | os.PathLike[str],
    *,
    seed: int = 1,
    custom: str | None = None,
    warn: Callable[[str], None] | None = None,
) -> nx.Graph:
    """The map in a file, in the catalogue (``geant2012``) or from a generator (``grid:7x7``).

    ``seed`` is for random generators. ``custom`` names a Mininet ``Topo`` in the file, which is
    then run as Python. ``warn`` is given at most one line, on what was dropped or assumed.
    Raises ``InputError`` for a map that cannot be found or read.
    """
    spec = os.fspath(spec)
    path = Path(os.path.expanduser(spec))
    if custom is not None or (os.path.exists(path) and not os.path.isdir(path)):
        graph, notes = _load_file(path, custom)
    elif generators.is_generator(spec):
        return generators.generate(spec, seed)
    elif found := catalogue.lookup(spec):
        graph, notes = _load_file(catalogue.path_of(found[0]), None)
        name = found[0] if found[0].count("/") > 1 else found[0].partition("/")[2]
        graph.graph.update(name=name, source=found[0], credit=catalogue.credit(found[0]))
        if found[1:]:
            notes.insert(0, f"taken as {found[0]}, not {' or '.join(found[1:])}")
    else:
        raise InputError(_not_found(spec, path))
    if notes and warn:
        warn(f"{spec}: {'; '.join(notes)}")
    return graph


def _load_file(path: Path, custom: str | None) -> tuple[nx.Graph, list[str]]:
    source = open_source(path)
    with source.reading():
        draft = read_map(source, custom)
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
