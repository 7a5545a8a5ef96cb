"""A run's folder: its result, its events, and all that repeats it. See ``docs/run-folder.md``."""

import codecs
import contextlib
import itertools
import os
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import networkx as nx

import topologies
from cdsma.errors import InputError, RunError
from cdsma.policies import BUILT_IN
from testbed.record import ownership
from testbed.record.events import EVENTS_FORMAT, Event
from testbed.record.results import RESULT_FORMAT, Result, format_for
from testbed.spec.plan import Plan, assemble_plan
from testbed.spec.services import ServiceDemand, Share, StoredDemands, default_name
from testbed.spec.settings import LINK_OPTIONS, OPTIONS, Settings, as_stored
from traffic_gen.demand import is_model
from traffic_gen.moving import is_moving_model

SETTINGS_FORMAT = DEMAND_FORMAT = 2
"""The newest."""

SETTINGS, TOPOLOGY, DEMAND = "settings.json", "topology.json", "demand.json"
EVENTS, RESULT, LOGS = "events.jsonl", "result.json", "logs"
TRACE = "trace.csv.gz"
_CONTENTS = (SETTINGS, TOPOLOGY, DEMAND, TRACE, EVENTS, RESULT, LOGS)

_T = TypeVar("_T")


class _Versioned(msgspec.Struct):
    format: int


class _Saved(_Versioned):
    settings: Settings
    start: str
    """The start's id, which the settings may have left to the seed."""
    starts: list[str] = []
    """Each service's, if there are several."""


class _Demand(_Versioned):
    demand: dict[str, Share]


class RunFolder:
    """Get one from ``create`` or ``open``. Reading one never runs code that it names."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.logs = path / LOGS

    @classmethod
    def create(cls, out: Path | None, plan: Plan) -> "RunFolder":
        """Start a folder, by default ``runs/<time>-<map>``. An earlier run is never overwritten.

        Raises ``InputError`` if ``out`` holds a run, or cannot be written to.
        """
        try:
            path = _fresh_path(plan) if out is None else out.expanduser()
            ownership.make_folder(path)
            folder = cls(path.absolute())
            if taken := [name for name in _CONTENTS if os.path.lexists(path / name)]:
                raise InputError(
                    f"{path} already has {taken[0]}, and nothing is overwritten. "
                    "Choose another --out, or remove the earlier run."
                )
            folder.logs.mkdir()
            (path / EVENTS).touch(exist_ok=False)
            topologies.write(plan.graph, path / TOPOLOGY)
            folder._write_plan(plan)
        except OSError as error:
            raise InputError(
                f"Cannot write the run to {out or 'runs'}: {error.strerror}. Choose another --out."
            ) from None
        folder.give_to_caller()
        return folder

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "RunFolder":
        """The run that is saved at ``path``. Raises ``InputError`` if there is none."""
        if not is_run_folder(path):
            raise InputError(f"{path} is not a run's folder: it has no {SETTINGS}.")
        folder = cls(Path(path).expanduser().absolute())
        folder._saved()
        return folder

    def append(self, event: Event) -> None:
        """Add one event. It is on file when this returns, whatever then befalls the process."""
        path = self.path / EVENTS
        try:
            with open(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_NOFOLLOW), "ab") as file:
                file.write(msgspec.json.encode(event) + b"\n")
        except OSError as error:
            raise RunError(f"Cannot write {path}: {error.strerror}.") from None

    def events(self) -> list[Event]:
        """All so far. A last line that was cut short, as by a crash, is left out."""
        path = self.path / EVENTS
        *lines, rest = _read(path).split(b"\n")
        if lines:
            _check_format(lines[0], EVENTS_FORMAT, f"{path}, line 1,")
        found: list[Event] = [
            _decode(line, Event, f"{path}, line {number},")
            for number, line in enumerate(lines, 1)
            if line.strip()
        ]
        with contextlib.suppress(InputError):
            found.append(_decode(rest, Event, str(path)))
        return found

    def save_result(self, result: Result) -> None:
        """Write ``result.json``, whole or not at all."""
        try:
            self._write(RESULT, result)
        except OSError as error:
            raise RunError(f"Cannot write {self.path / RESULT}: {error.strerror}.") from None
        ownership.give_to_caller(self.path / RESULT)

    def result(self) -> Result:
        """The saved ``Result``. Raises ``InputError`` if it is damaged or absent."""
        if not (self.path / RESULT).exists():
            raise InputError(
                f"{self.path} has no {RESULT}: the run has not finished, or it failed."
            )
        return self._load(RESULT, Result, RESULT_FORMAT)

    def plan(self) -> Plan:
        """The plan as it was run, from this folder's files alone."""
        saved = self._saved()
        graph = topologies.load(self.path / TOPOLOGY)
        demands, starts = self._demands(graph), saved.starts or [saved.start]
        if len(starts) != len(demands) or not all(start in graph for start in starts):
            raise InputError(f"{self.path / SETTINGS} does not start each service at a node.")
        if saved.settings.trace is None:
            return assemble_plan(saved.settings, graph, demands, starts)
        from traffic_gen.traces.files import read_trace

        trace = read_trace(self.path / TRACE, graph)
        if (len(trace.services) or saved.settings.services or 1) != len(starts):
            raise InputError(f"{self.path / TRACE} does not have the services of {SETTINGS}.")
        return assemble_plan(saved.settings, graph, trace, starts)

    def give_to_caller(self) -> None:
        """Under sudo, make the run's files the calling user's. No link is followed."""
        for name in _CONTENTS:
            ownership.give_to_caller(self.path / name)

    def _write_plan(self, plan: Plan) -> None:
        version = format_for(len(plan.services))
        saved = {"format": version, "settings": as_stored(plan.settings), "start": plan.start}
        if version == 1:
            self._write(DEMAND, _Demand(version, plan.demand))
        else:
            demands = [ServiceDemand(each.name, each.share, each.demand) for each in plan.services]
            self._write(DEMAND, StoredDemands(2, demands))
            saved["starts"] = [each.start for each in plan.services]
        if plan.trace is not None:
            from traffic_gen.traces.files import write_trace

            write_trace(plan.trace, self.path / TRACE)
        self._write(SETTINGS, saved)

    def _stored_demand(self) -> _Demand | StoredDemands:
        if self._saved().format == 1:
            return self._load(DEMAND, _Demand, DEMAND_FORMAT)
        return self._load(DEMAND, StoredDemands, DEMAND_FORMAT)

    def _demands(self, graph: nx.Graph) -> list[ServiceDemand]:
        stored = self._stored_demand()
        if isinstance(stored, _Demand) and stored.demand.keys() == set(graph):
            return [ServiceDemand(default_name(0), 1.0, stored.demand)]
        if isinstance(stored, StoredDemands) and stored.fits(graph):
            return stored.services
        raise InputError(
            f"{self.path / DEMAND} does not list the nodes of {TOPOLOGY}, each with its share."
        )

    def _saved(self) -> _Saved:
        return self._load(SETTINGS, _Saved, SETTINGS_FORMAT)

    def _load(self, name: str, kind: type[_T], newest: int) -> _T:
        path = self.path / name
        data = _read(path)
        _check_format(data, newest, str(path))
        loaded: _T = _decode(data, kind, str(path))
        return loaded

    def _write(self, name: str, value: object) -> None:
        """Write a whole file or none."""
        partial = self.path / f".{name}.{os.urandom(6).hex()}.part"
        try:
            with partial.open("xb") as file:
                file.write(msgspec.json.format(msgspec.json.encode(value), indent=1) + b"\n")
            partial.replace(self.path / name)
        finally:
            partial.unlink(missing_ok=True)


def is_run_folder(path: str | os.PathLike[str]) -> bool:
    return bool(path) and os.path.isfile(Path(os.path.expanduser(path), SETTINGS))


def repeat_settings(
    path: str | os.PathLike[str], given: Mapping[str, Any], *, live: bool = True
) -> Settings:
    """The settings that repeat the run in a folder, with those in ``given`` changed.

    A folder may come from anyone, so code that it names runs only if it is given again. Unless
    ``live``, as for the model, the run's own service, app and scenario are left out.
    """
    folder = RunFolder.open(path)
    saved = folder._saved()
    old = saved.settings
    if not live:
        old = msgspec.structs.replace(
            old, service=None, port=None, migrate="attach", app=None, scenario=None
        )
    folder._stored_demand()
    for name, code in (("policy", old.policy), ("service", old.service), ("app", old.app)):
        if name not in given and code is not None and (name != "policy" or code not in BUILT_IN):
            raise InputError(
                f"The run in {path} used --{name} {code!r}, and a folder is not trusted to name "
                f"code to run. Give --{name} again."
            )
    for name in (declared.name for declared in LINK_OPTIONS.values()):
        if given.get(name) == "map" and getattr(old, name) != "map":
            raise InputError(
                f"{path} does not keep the map's own {name}, which its run did not use. "
                f"Name the map itself: {old.topology}."
            )
    values = msgspec.structs.asdict(old)
    differs = {
        name for name in ("services", "popularity") if given.get(name, values[name]) != values[name]
    }
    if old.trace is not None and not {"trace", "demand"} & given.keys():
        if not (is_moving_model(old.trace) and (differs or {"seed", "steps"} & given.keys())):
            values.update(trace=str(folder.path / TRACE), steps=None)
    elif given.get("trace") is not None:
        values["demand"] = OPTIONS["demand"].default
        if saved.starts and is_moving_model(given["trace"]):
            values["services"] = len(saved.starts)
    elif "demand" in given:
        if saved.starts and is_model(given["demand"]):
            values["services"] = len(saved.starts)
    elif not is_model(old.demand) or not (differs or "seed" in given):
        values["demand"] = str(folder.path / DEMAND)
    if "trace" in given or "demand" in given:
        values["trace"] = None
    if given.get("trace", values["trace"]) is None:
        values.update(steps=None, move_price=old.move_price if live and not old.trace else 0.0)
    if not {"seed", "hosts"} & given.keys() and "services" not in differs:
        if not saved.starts:
            values["start"] = saved.start
        elif "slots" not in given and "," not in "".join(saved.starts):
            values["start"] = ",".join(saved.starts)
    if {"size", "alpha"} & given.keys():
        values.update(size=None, alpha=None)
    values.update(given, topology=str(folder.path / TOPOLOGY), custom=None, format=None, ends=None)
    return Settings(**values)


def _fresh_path(plan: Plan) -> Path:
    """Claim a new folder, even if another run starts in the same second."""
    name = re.sub(r"[^A-Za-z0-9]+", "-", str(plan.graph.graph.get("name", "")))[:40].strip("-")
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{name or 'map'}"
    ownership.make_folder(Path("runs"))
    path = Path("runs", stem)
    for count in itertools.count(2):
        with contextlib.suppress(FileExistsError):
            path.mkdir()
            break
        path = Path("runs", f"{stem}-{count}")
    ownership.give_to_caller(path)
    return path


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes().removeprefix(codecs.BOM_UTF8)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _decode(data: bytes, kind: Any, where: str) -> Any:
    try:
        return msgspec.json.decode(data, type=kind)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise InputError(
            f"{where} is damaged, or is not the UTF-8 JSON that cdsma wrote: {error}."
        ) from None


def _check_format(data: bytes, newest: int, where: str) -> None:
    found = _decode(data, _Versioned, where).format
    if not 1 <= found <= newest:
        raise InputError(
            f"{where} has format {found}, and this cdsma reads up to {newest}. Upgrade cdsma."
        )
