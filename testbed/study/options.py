"""A study's options from text: the lists in flags, and study files."""

import difflib
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from cdsma.errors import InputError
from testbed.spec.options import Declared, Option, comma_list, flag_of, listed
from testbed.spec.toml_file import by_name, read_toml
from testbed.study.design import ALL_OPTIONS, CASE_OPTIONS, STUDY_OPTIONS, Study, design
from topologies.source import shown

_ZIPF = Declared("zipf", float, None, Option("Short for a demand of zipf:S."))

Options = dict[str, Any]
"""Checked values by name. A case's option has a list of them, to sweep over."""


def study_from(
    flags: Mapping[str, Any], file: Path | None = None, warn: Callable[[str], None] = lambda _: None
) -> Study:
    """The study that a file describes, if there is one, with the given flags in its place."""
    given = _checked({name: _split(name, value) for name, value in flags.items()}, flags=True)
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
        for part in ([text] if os.path.exists(text) else comma_list(text) or [text])
    ]


def _checked(values: Mapping[str, Any], *, flags: bool = False) -> Options:
    options: Options = {}
    for name, value in values.items():
        label = flag_of(name) if flags else name
        declared = _ZIPF if name == "zipf" else ALL_OPTIONS[name]
        # A list of nodes is one value, and not a sweep.
        whole = declared.is_list or name in STUDY_OPTIONS
        parsed = [declared.parse(one, label) for one in ([value] if whole else listed(value))]
        if parsed in ([], [()]):
            raise InputError(f"{label} is empty. Give it a value, or leave it out.")
        if name in STUDY_OPTIONS:
            options[name] = parsed[0]
        elif name == "zipf":
            options.setdefault("demand", []).extend(f"zipf:{s:.12g}" for s in parsed)
        else:
            options.setdefault(name, []).extend(parsed)
    return options


def _read(file: Path, warn: Callable[[str], None]) -> tuple[Options, list[Options]]:
    """The options at the top of a study file, and those of each ``[[case]]``."""
    document, _ = read_toml(file, warn)
    try:
        table = by_name(document)
        cases = listed(table.pop("case", []))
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
    options = _checked(table)
    for name in options:
        if ALL_OPTIONS[name].option.path:
            options[name] = [_beside(file, value) for value in options[name]]
    return options


def _beside(file: Path, value: str) -> str:
    """A path in a study file starts from the file's folder. A policy may end in ``:function``."""
    if any(os.path.isfile(file.parent / path) for path in (value, value.rpartition(":")[0])):
        return os.path.abspath(file.parent / value)
    return value
