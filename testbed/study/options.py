"""A study's options from text: the lists in flags, and study files."""

import difflib
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from cdsma.errors import InputError
from testbed.settings import Settings
from testbed.study.design import CASE_OPTIONS, STUDY_OPTIONS, Study, design
from testbed.toml_file import by_name, read_toml
from topologies.source import shown

_TYPES = {
    field.name: field.type for kind in (Settings, Study) for field in msgspec.structs.fields(kind)
}
_NODE_LISTS = ("hosts", "iperf")
"""Here a list is one value, and not a sweep."""

_PATHS = ("topology", "demand", "policy")
_EXAMPLES = {
    "runs": "a whole number",
    "size": "whole numbers",
    "radius": "whole numbers or `all`",
    "zipf": "exponents such as 0.5",
    "distance": "hops, weight or rtt",
    "ecmp_method": "auto, seed or nftables",
    "datapath": "auto, kernel or userspace",
    "controller": "os-ken or ryu",
    **dict.fromkeys(("seed", "streams", "lom_radius"), "a whole number"),
    **dict.fromkeys(("alpha", "rate", "window", "state_mb", "seconds", "background"), "a number"),
    **dict.fromkeys(("simulate", "weights", "standby"), "true or false"),
}

Options = dict[str, Any]
"""Checked values by name. A case's option has a list of them, to sweep over."""


def study_from(
    flags: Mapping[str, Any], file: Path | None = None, warn: Callable[[str], None] = lambda _: None
) -> Study:
    """The study that a file describes, if there is one, with the given flags in its place."""
    given = _checked({name: _split(name, value) for name, value in flags.items()}, "--")
    common, cases = _read(file, warn) if file else ({}, [])
    options = _overridden(common, given)
    merged = [_overridden(_overridden(common, case), given) for case in cases] or [options]
    return design(
        {name: options[name] for name in STUDY_OPTIONS if name in options},
        [{name: case[name] for name in CASE_OPTIONS if name in case} for case in merged],
    )


def _overridden(options: Options, by: Options) -> Options:
    """``size`` and ``alpha`` set the same thing, so either replaces both."""
    replaced = {"size", "alpha"} if by.keys() & {"size", "alpha"} else set()
    return {name: value for name, value in options.items() if name not in replaced} | by


def _split(name: str, value: Any) -> Any:
    """A repeatable flag's values, each of which may be a list with commas."""
    if not isinstance(value, list) or name == "topology":
        return value
    return [
        part
        for text in value
        for part in ([text] if os.path.exists(text) else _parts(text) or [text])
    ]


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def _checked(values: Mapping[str, Any], prefix: str) -> Options:
    options: Options = {}
    for name, value in values.items():
        label = prefix + (name.replace("_", "-") if prefix else name)
        if name in _NODE_LISTS:
            nodes = _parts(value) if isinstance(value, str) else _listed(value)
            value = tuple(_text(node) for node in nodes)
        if value in ([], ()):
            raise InputError(f"{label} is empty. Give it a value, or leave it out.")
        if name in STUDY_OPTIONS:
            options[name] = _converted(name, value, label)
        else:
            swept = [_converted(name, one, label) for one in _listed(value)]
            options.setdefault("demand" if name == "zipf" else name, []).extend(swept)
    return options


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _text(value: Any) -> Any:
    """Node names and amounts are text in ``Settings``, but people write numbers bare."""
    return str(value) if type(value) in (int, float) else value


def _converted(name: str, value: Any, label: str) -> Any:
    word = value.strip().lower() if isinstance(value, str) else value
    try:
        if name == "zipf":
            return f"zipf:{msgspec.convert(word, float, strict=False):.12g}"
        if name == "radius" and word == "all":
            return None
        if name in _EXAMPLES:
            return msgspec.convert(word, _TYPES[name], strict=False)
        return msgspec.convert(_text(value), _TYPES[name])
    except msgspec.ValidationError:
        wanted = _EXAMPLES.get(name, "text")
        raise InputError(f"{label} cannot be {shown(value)}. Use {wanted}.") from None


def _read(file: Path, warn: Callable[[str], None]) -> tuple[Options, list[Options]]:
    """The options at the top of a study file, and those of each ``[[case]]``."""
    document, _ = read_toml(file, warn)
    try:
        table = by_name(document)
        cases = _listed(table.pop("case", []))
        if not all(isinstance(case, dict) for case in cases):
            raise InputError("start each case with a line that says [[case]].")
        return (
            _section(table, (*CASE_OPTIONS, *STUDY_OPTIONS), file),
            [_section(by_name(case), CASE_OPTIONS, file) for case in cases],
        )
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _section(table: dict[str, Any], allowed: Iterable[str], file: Path) -> Options:
    known = [*allowed, "zipf"]
    for name in table:
        if name == "routing":
            raise InputError("a study always runs both routings. Leave routing out.")
        if name in STUDY_OPTIONS and name not in known:
            raise InputError(f"{name} is for the whole study. Move it above the first [[case]].")
        if name not in known:
            near = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {near[0]}?" if near else f"Use {', '.join(known)}."
            raise InputError(f"there is no option {shown(name)}. {hint}")
    options = _checked(table, "")
    for name in options.keys() & _PATHS:
        options[name] = [_beside(file, value) for value in options[name]]
    return options


def _beside(file: Path, value: str) -> str:
    """A path in a study file starts from the file's folder. A policy may end in ``:function``."""
    if any(os.path.isfile(file.parent / path) for path in (value, value.rpartition(":")[0])):
        return os.path.abspath(file.parent / value)
    return value
