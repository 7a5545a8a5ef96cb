"""Saving one run, or two side by side, as one HTML file that needs no lab and no network."""

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec

import topologies
from cdsma.errors import InputError
from testbed.record import events, ownership
from testbed.record.runfolder import EVENTS, TOPOLOGY, RunFolder
from testbed.web.page import render_page
from testbed.web.scene import Scene, make_scene
from testbed.web.timeline import make_timeline
from topologies.writers import save

MOST_NODES = 5000
MOST_TICK_LINKS = 300_000
"""A long run keeps only as many ticks as hold this many link rates in all."""


def write_replay(folders: Sequence[str | Path], out: str | Path) -> None:
    """Write the replay of one or two run folders. ``out`` may replace only an earlier replay.

    Raises ``InputError`` if a folder cannot be read, or ``out`` cannot be written.
    """
    if not 1 <= len(folders) <= 2:
        raise InputError(f"A replay shows one run or two, not {len(folders)}.")
    out = Path(out).expanduser()
    _check_target(out)
    loaded = [_load(RunFolder.open(folder)) for folder in folders]
    timeline = make_timeline([run for _, _, run in loaded])
    data = {
        "recordings": [
            {"scene": scene, "events": _as_shown(run, moments), "moments": moments}
            for (_, scene, run), moments in zip(loaded, timeline.moments, strict=True)
        ],
        "stops": timeline.stops,
        "seconds": timeline.seconds,
    }
    names = " and ".join(dict.fromkeys(name for name, _, _ in loaded))
    _save(render_page("replay", f"{names} · cdsma replay", data), out)


def _load(folder: RunFolder) -> tuple[str, Scene, list[events.Event]]:
    run, path = folder.events(), folder.path / EVENTS
    begin = run[0] if run else None
    if not isinstance(begin, events.Begin) or not any(isinstance(e, events.Placed) for e in run):
        raise InputError(f"{path} has nothing to replay: the run's service never started.")
    if len(begin.nodes) > MOST_NODES:
        raise InputError(
            f"A replay can show up to {MOST_NODES:,} nodes, and {folder.path} has "
            f"{len(begin.nodes):,}."
        )
    graph = topologies.load(folder.path / TOPOLOGY)
    if [node.id for node in begin.nodes] != list(graph):
        raise InputError(f"{path} is not about the map in {TOPOLOGY} beside it.")
    for event in run:
        if unknown := set(_nodes_named(event)) - {None, *graph}:
            raise InputError(f"{path} is damaged: it names {unknown.pop()!r}, which is no node.")
    return begin.name, make_scene(graph), _thinned(run)


def _nodes_named(event: events.Event) -> Iterable[str | None]:
    """Those that the page would draw."""
    match event:
        case events.Begin():
            return (end for link in event.links for end in link)
        case events.World():
            ends = (end for link in event.links_down for end in link)
            return (event.optimum, *event.nodes_down, *event.daemons_down, *event.birds_down, *ends)
        case events.Placed():
            return (event.host, event.standby)
        case events.Migrated():
            return (event.move.source, event.move.target)
        case events.Phase():
            return (event.host, *event.nodes)
        case events.Decided():
            return (event.target, *event.subgraph)
    return ()


def _thinned(run: list[events.Event]) -> list[events.Event]:
    ticks = [event for event in run if isinstance(event, events.Tick)]
    every = math.ceil(
        sum(len(tick.links) + len(tick.usage) + 10 for tick in ticks) / MOST_TICK_LINKS
    )
    kept = {id(tick) for tick in ticks[:: -max(every, 1)]}
    return [event for event in run if not isinstance(event, events.Tick) or id(event) in kept]


def _as_shown(run: list[events.Event], moments: list[float]) -> list[dict[str, Any]]:
    """The events without what the page does not use, such as the machine's particulars."""
    shown: list[dict[str, Any]] = msgspec.to_builtins(run)
    modelled = shown[0]["mode"] == "model"
    for event, moment in zip(shown, moments, strict=True):
        if modelled:
            event["t"] = moment  # the model has no clock of its own
        if "links" in event and event["type"] != "begin":
            event["links"] = [(a, b, float(f"{amount:.3g}")) for a, b, amount in event["links"]]
        if event.get("result"):
            event["result"] = {"requests": event["result"]["requests"]}
        event.pop("machine", None)
    settings = shown[0]["settings"]
    used = ("routing", "policy", "distance", "weights", "rate", "migrate")
    shown[0]["settings"] = {name: settings[name] for name in used if name in settings}
    shown[0]["settings"]["service"] = bool(settings.get("service"))  # not the command itself
    return shown


def _check_target(out: Path) -> None:
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give --out a file's name, such as replay.html.")
    if os.path.lexists(out) and not _is_replay(out):
        raise InputError(f"{out} exists and is not a replay. Choose another --out, or remove it.")


def _is_replay(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return b'<meta name="generator" content="cdsma replay">' in file.read(1024)


def _save(page: bytes, out: Path) -> None:
    try:
        ownership.make_folder(out.parent)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Choose another --out.") from None
    save(page, out)
    ownership.give_to_caller(out)
