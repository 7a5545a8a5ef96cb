"""Reading a scenario file, and checking it against a plan before anything starts."""

import difflib
import os
import re
import typing
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from cdsma.errors import InputError
from testbed.scenario.checking import Rehearsal
from testbed.scenario.steps import KINDS, Deed, Scenario, Step
from testbed.spec import actions
from testbed.spec.plan import Plan
from testbed.spec.toml_file import by_name, read_toml
from topologies.source import shown
from traffic_gen.demand import is_model

__all__ = ["Scenario", "load_scenario", "make_deed", "shipped"]

SCENARIO_FORMAT = 1
MAX_SECONDS = 86_400
MAX_REPEAT = 100_000

_SHIPPED = Path(__file__).with_name("shipped")
_HEADER = re.compile(r"^[ \t]*\[\[[ \t]*events?[ \t]*\]\]", re.IGNORECASE | re.MULTILINE)
_WANTED = {
    float: "a number",
    float | None: "a number",
    int | None: "a whole number",
    bool: "true or false",
}


def shipped() -> dict[str, Path]:
    """The scenarios that come with the project, by name."""
    return {file.stem: file for file in sorted(_SHIPPED.glob("*.toml"))}


def load_scenario(
    name_or_path: str | os.PathLike[str], plan: Plan, *, warn: Callable[[str], None] | None = None
) -> Scenario:
    """Read a file or a shipped scenario, and check it against the plan. Raises ``InputError``."""
    file = _locate(os.fspath(name_or_path))
    warn = warn or (lambda _: None)
    table, text = read_toml(file, warn)
    with _blaming(str(file)):
        table = by_name(table)
        entries = _entries(table)
        repeat = _number(table, "repeat", 1, MAX_REPEAT, default=1)
        if not isinstance(repeat, int):
            raise InputError(f"repeat must be a whole number, not {repeat}.")
    lines = [text.count("\n", 0, header.start()) + 1 for header in _HEADER.finditer(text)]
    steps: list[Step] = []
    latest = 0.0
    for index, entry in enumerate(entries):
        place = f"line {lines[index]}" if len(lines) == len(entries) else f"event {index + 1}"
        with _blaming(where := f"{file}, {place}"):
            steps.append(step := _step(by_name(entry), file, where, latest))
            latest = max(latest + step.after, step.at)
    # What the first pass leaves broken is where a second begins, and later ones begin alike.
    rehearsal = Rehearsal(plan, warn)
    for again in range(min(repeat, 2)):
        for step in steps:
            with _blaming(step.where + ", when repeated" * again):
                rehearsal.take(step.deed)
    return Scenario(str(table.get("description", "")), tuple(steps), repeat)


@contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _locate(name: str) -> Path:
    path, known = os.path.expanduser(name), shipped()
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    if (word := _word(name).removesuffix(".toml")) in known:
        return known[word]
    raise InputError(f"There is no scenario file or name {shown(name)}. {_hint(word, known)}")


def _entries(table: dict[str, Any]) -> list[dict[str, Any]]:
    """Check the top of the file, and return its events."""
    version = table.get("format")
    line = f"format = {SCENARIO_FORMAT}"
    if version is None:
        raise InputError(f"begin the file with the line: {line}")
    if type(version) is not int or version < 1:
        fix = "without quotes" if isinstance(version, str) else "as a whole number from 1"
        raise InputError(f"its format is {shown(version)}. Write it {fix}: {line}")
    if version > SCENARIO_FORMAT:
        raise InputError(
            f"it has format {shown(version)}, and this cdsma reads up to {SCENARIO_FORMAT}. "
            "Upgrade cdsma."
        )
    entries = table.get("event")
    if "do" in table or not isinstance(entries, list | None):
        raise InputError("begin each event with a line that says [[event]].")
    _refuse_unknown(table, ("format", "description", "repeat", "event"), "a scenario")
    if not entries or not all(isinstance(entry, dict) for entry in entries):
        raise InputError("it has no events. Begin each with a line that says [[event]].")
    return entries


def _step(entry: dict[str, Any], file: Path, where: str, latest: float) -> Step:
    if "do" not in entry:
        raise InputError('say what the event does, such as do = "crash-host".')
    name = _word(str(entry["do"]))
    if name not in KINDS:
        raise InputError(f"there is no event {shown(entry['do'])}. {_hint(name, KINDS)}")
    fields = msgspec.structs.fields(KINDS[name])
    _refuse_unknown(entry, ["do", "at", "after", *(field.name for field in fields)], name)
    if missing := [field.name for field in fields if field.required and field.name not in entry]:
        raise InputError(f"{name} needs {' and '.join(missing)}.")
    deed = _beside(file, make_deed(KINDS[name], entry))

    if "at" in entry and "after" in entry:
        raise InputError("give at or after, not both.")
    at, after = (_number(entry, key, 0, MAX_SECONDS, default=0) for key in ("at", "after"))
    if "at" in entry and at < latest - 1e-9:
        raise InputError(
            f"at = {at:g} is before the event above, which is at {latest:g} or later. "
            "Put the events in order, or use after."
        )
    return Step(deed, at, after, where)


def make_deed(kind: type[Deed], typed: dict[str, Any]) -> Deed:
    """An event from its fields as they were typed. Raises ``InputError``."""
    fields = (field for field in msgspec.structs.fields(kind) if field.name in typed)
    return kind(**{f.name: _value(f.name, typed[f.name], f.type) for f in fields})


def _value(key: str, value: Any, kind: Any) -> Any:
    choices = typing.get_args(kind) if typing.get_origin(kind) is typing.Literal else ()
    if choices and isinstance(value, str):
        value = {"mp": "ecmp"}.get(_word(value), _word(value))
    elif kind in (str, str | None) and type(value) is int:
        value = str(value)  # a node's id, written bare
    elif isinstance(value, str) and key in ("demand", "policy"):
        value = value.strip()
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        wanted = " or ".join(choices) or _WANTED.get(kind, "text in quotes")
        raise InputError(f"{key} must be {wanted}, not {shown(value)}.") from None


def _number(table: dict[str, Any], key: str, least: int, most: int, *, default: int) -> float:
    value: float = table.get(key, default)
    if type(value) not in (int, float) or not least <= value <= most:
        raise InputError(
            f"{key} must be a number from {least} to {most:,}, with no quotes or unit, "
            f"not {shown(value)}."
        )
    return value


def _beside(file: Path, deed: Deed) -> Deed:
    """A demand file is named from the scenario's folder."""
    if not isinstance(deed, actions.SetDemand) or is_model(deed.demand):
        return deed
    if _word(deed.demand) == "map":
        return deed
    path = file.parent / os.path.expanduser(deed.demand)
    return msgspec.structs.replace(deed, demand=str(path.absolute()))


def _refuse_unknown(table: dict[str, Any], known: Collection[str], owner: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"{owner} has no key {shown(key)}. {_hint(key, known)}")


def _word(text: str) -> str:
    return "-".join(text.lower().replace("_", " ").split())


def _hint(word: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(word[:100], known, n=1, cutoff=0.7)
    return f"Did you mean {near[0]}?" if near else f"Use {', '.join(known)}."
