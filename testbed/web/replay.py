"""Saving one run, or two side by side, as one HTML file that needs no lab and no network."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import topologies
from cdsma.errors import InputError
from testbed.record import events, ownership
from testbed.record.runfolder import EVENTS, TOPOLOGY, RunFolder
from testbed.spec.refusals import service_among
from testbed.spec.services import default_name
from testbed.web.page import render_page
from testbed.web.recording import Shown, as_shown, routes_of, thinned
from testbed.web.scene import Scene, make_scene
from testbed.web.score import needs_scores, service_keys, with_scores
from testbed.web.timeline import make_timeline, side_by_side
from topologies.writers import save

MOST_NODES = 5000


class _Recording(NamedTuple):
    begin: events.Begin
    scene: Scene
    run: list[Shown]
    routes: dict[str, list[tuple[str, str, float]]] | None = None


def write_replay(
    folders: Sequence[str | Path], out: str | Path, service: str | None = None
) -> None:
    """Write the replay of one or two run folders. ``out`` may replace only an earlier replay.

    Of several services, it opens on the one named ``service``, or else on all.
    Raises ``InputError`` if a folder cannot be read, or ``out`` cannot be written.
    """
    if not 1 <= len(folders) <= 2:
        raise InputError(f"A replay shows one run or two, not {len(folders)}.")
    out = Path(out).expanduser()
    _check_target(out)
    loaded = [_load(RunFolder.open(folder)) for folder in folders]
    if service is not None:
        known = (name for each in loaded for name in each.begin.services or [default_name(0)])
        service = (names := list(dict.fromkeys(known)))[service_among(names, service)]
    timeline = make_timeline([each.run for each in loaded], service)
    data = {
        "recordings": [
            {"scene": scene, "events": as_shown(run, moments), "moments": moments, "routes": routes}
            for (_, scene, run, routes), moments in zip(loaded, timeline.moments, strict=True)
        ],
        "stops": timeline.stops,
        "seconds": timeline.seconds,
        "service": service,
    }
    maps = " and ".join(dict.fromkeys(each.begin.name for each in loaded))
    _save(render_page("replay", f"{maps} · cdsma replay", data), out)


def _load(folder: RunFolder) -> _Recording:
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
        named = event.service if isinstance(event, events.AboutService) else None
        if named is not None and (named or None) not in service_keys(begin):
            raise InputError(f"{path} is damaged: an event is about none of the run's services.")
    if not needs_scores(begin):
        return _Recording(begin, make_scene(graph), thinned(run))
    plan = folder.plan()
    scored = list(with_scores(plan, run))
    if begin.mode == "model" and plan.trace is None:
        scored = side_by_side(scored)
    routes = routes_of(plan, run) if begin.mode == "model" else None
    return _Recording(begin, make_scene(graph), thinned(scored), routes)


def _nodes_named(event: events.Event) -> Iterable[str | None]:
    """Those that the page would draw."""
    match event:
        case events.Begin():
            return (end for link in event.links for end in link)
        case events.World():
            ends = (end for link in event.links_down for end in link)
            down = (*event.nodes_down, *event.daemons_down, *event.birds_down, *ends)
            return (event.optimum, *down, *event.costs, *(event.users or {}).values())
        case events.Placed():
            return (event.host, event.standby)
        case events.Migrated():
            return (event.move.source, event.move.target)
        case events.Phase():
            return (event.host, *event.nodes)
        case events.Decided():
            return (event.target, *event.subgraph, *(event.full or ()))
    return ()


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
