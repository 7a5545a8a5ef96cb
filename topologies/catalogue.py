"""The maps that come with the topohub package, by name."""

import importlib.resources
import json
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cdsma.ties import natural_key
from topologies.names import fold, near_names

CREDITS = {  # in the order in which a short name is looked up
    "topozoo": "Internet Topology Zoo (Knight, Nguyen, Falkner, Bowden, Roughan)",
    "sndlib": "SNDlib (Orlowski, Wessäly, Pióro, Tomaszewski)",
    "caida": "CAIDA Ark router-level data",
    "backbone": "Synthetic backbone",
    "gabriel": "Synthetic Gabriel graph",
}


class Entry(NamedTuple):
    name: str
    nodes: int
    links: int
    geographic: bool
    has_demand: bool


@cache
def _folder() -> Path:
    return Path(str(importlib.resources.files("topohub"))) / "data"


@cache
def names() -> list[str]:
    """Every map's full name, such as ``topozoo/Geant2012``."""
    return [
        name
        for group in CREDITS
        for name in sorted(
            (
                path.relative_to(_folder()).as_posix().removesuffix(".json")
                for path in (_folder() / group).rglob("*.json")
            ),
            key=natural_key,
        )
    ]


def path_of(name: str) -> Path:
    return _folder() / f"{name}.json"


def credit(name: str) -> str:
    return f"{CREDITS[name.partition('/')[0]]}, from TopoHub (Jurkiewicz)"


def _short_names(name: str) -> list[str]:
    group, *_, last = name.lower().split("/")
    if group == "gabriel":
        return []
    if group == "caida":
        return [f"as{last}", last, f"caida/{last}", f"caida/as{last}"]
    return [last, f"zoo/{last}"] if group == "topozoo" else [last]


def lookup(spec: str) -> list[str]:
    """The maps with this full or short name, in any letter case, the preferred one first."""
    wanted = fold(spec).replace(" ", "_").removeprefix("topohub/")
    return [name for name in names() if wanted == name.lower() or wanted in _short_names(name)]


def suggestions(spec: str) -> list[str]:
    """Full names of the maps whose name is near ``spec``."""
    last = re.sub(r"\.\w+$", "", spec.rstrip("/").rpartition("/")[2])
    short = {short[0]: name for name in reversed(names()) if (short := _short_names(name))}
    near = [short[name] for name in near_names(last, short)]
    return near or (near_names(spec, names()) if spec.lower().startswith("gabriel") else [])


def describe(name: str) -> Entry:
    """A map's size and extras, without building its graph."""
    from topologies.readers.json_maps import topohub_is_geographic

    document = json.loads(path_of(name).read_bytes())
    return Entry(
        name,
        len(document["nodes"]),
        len(document["edges"]),
        topohub_is_geographic(document),
        bool(document["graph"].get("demands")),
    )


def search(word: str) -> list[str]:
    """The maps whose name holds ``word``; failing that, those with a node whose label does."""
    wanted = fold(word)
    found = [
        name
        for name in names()
        if any(wanted in fold(known) for known in (name, *_short_names(name)))
    ]
    return found or [
        name
        for name in names()
        if not name.startswith("gabriel/")
        and any(
            wanted in fold(str(node.get("name") or ""))
            for node in json.loads(path_of(name).read_bytes())["nodes"]
        )
    ]
