"""Making a study's own copies of the files that its settings name, and reading a scenario's."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec
import networkx as nx

from cdsma.errors import InputError
from testbed.scenario import Scenario, load_scenario
from testbed.scenario.reading import make_deed
from testbed.scenario.steps import KINDS, Step
from testbed.spec import actions
from testbed.spec.plan import Plan
from testbed.spec.services import StoredDemands, read_services
from traffic_gen.demand import is_model
from traffic_gen.demand_files import write_demand
from traffic_gen.moving import is_moving_model

Files = dict[str, bytes]


class _StoredScenario(msgspec.Struct):
    repeat: int
    events: list[tuple[float, float, str, dict[str, Any]]]
    """Each one's ``at``, ``after``, ``do`` and other keys. Files are in the same folder."""


def written(write: Callable[..., None], value: object) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "input.json")
        write(value, path)
        return path.read_bytes()


def keep(files: Files, kind: str, content: bytes) -> str:
    """Add a file, such as ``map-2.json``, unless an equal one is there. Returns its name."""
    stem, suffix = kind.split(".", 1)
    same_kind = [name for name in files if name.startswith(stem)]
    new_name = f"{stem}-{len(same_kind) + 1}.{suffix}"
    name = next((name for name in same_kind if files[name] == content), new_name)
    files[name] = content
    return name


def keep_demand(files: Files, demand: str, graph: nx.Graph) -> str | None:
    if is_model(demand) or demand.strip().lower() == "map":
        return None
    services = read_services(demand, graph, lambda _: None)
    if services[0].name:
        return keep(files, "demand.json", msgspec.json.encode(StoredDemands(2, services)))
    return keep(files, "demand.csv", written(write_demand, services[0].demand))


def keep_policy(files: Files, policy: str) -> str | None:
    source, _, function = policy.rpartition(":")
    if not (source and function.isidentifier()):
        source, function = policy, ""
    if not source.endswith(".py") and "/" not in source:
        return None
    name = keep(files, "policy.py", Path(source).expanduser().read_bytes())
    return f"{name}:{function}" if function else name


def keep_trace(files: Files, plan: Plan) -> str | None:
    if plan.settings.trace is None or is_moving_model(plan.settings.trace):
        return None
    from traffic_gen.traces.files import write_trace

    return keep(files, "trace.csv.gz", written(write_trace, plan.trace))


def keep_scenario(
    files: Files, plan: Plan, varied: str, warn: Callable[[str], None]
) -> tuple[str, ...]:
    """The scenario's own file, and then those that its events name."""
    if plan.settings.scenario is None:
        return ()
    scenario = load_scenario(plan.settings.scenario, plan, warn=warn)
    events, named = [], []
    for step in scenario.steps:
        deed, keys = step.deed, msgspec.structs.asdict(step.deed)
        if isinstance(deed, actions.SetRouting | actions.SetPolicy) and varied in keys:
            raise InputError(
                f"{step.where}: this event sets the {varied}, which the study varies. Take it out, "
                "or give --vary another option."
            )
        if isinstance(deed, actions.SetDemand) and (
            name := keep_demand(files, deed.demand, plan.graph)
        ):
            named.append(name)
            keys["demand"] = name
        elif isinstance(deed, actions.SetPolicy) and (name := keep_policy(files, deed.policy)):
            named.append(name)
            keys["policy"] = name
        given = {key: value for key, value in keys.items() if value is not None}
        events.append((step.at, step.after, str(deed.__struct_config__.tag), given))
    stored = msgspec.json.encode(_StoredScenario(scenario.repeat, events))
    return keep(files, "scenario.json", stored), *named


def read_scenario(folder: Path, names: tuple[str, ...]) -> Scenario:
    """What ``keep_scenario`` kept under those names."""
    file, steps = folder / names[0], []
    try:
        stored = msgspec.json.decode(file.read_bytes(), type=_StoredScenario)
        for number, (at, after, do, keys) in enumerate(stored.events, 1):
            paths = {key: str(folder / value) for key, value in keys.items() if value in names}
            deed = make_deed(KINDS[do], keys | paths)
            steps.append(Step(deed, at, after, f"The scenario's event {number}"))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, KeyError, TypeError) as error:
        raise InputError(f"{file} is damaged: {error}. Restore it.") from None
    return Scenario("", tuple(steps), stored.repeat)
