"""A study's options from text: the lists in flags, and study files."""

import difflib
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from cdsma.errors import InputError
from testbed.spec.options import Declared, Option, comma_list, flag_of, listed
from testbed.spec.toml_file import by_name, read_toml
from testbed.study.arms import BY_ROUTING, SIZE_OPTIONS, parse_arms, vary_text
from testbed.study.design import ALL_OPTIONS, CASE_OPTIONS, STUDY_OPTIONS, Study, design
from testbed.study.metrics import metric_named
from topologies.source import shown

_ZIPF = Declared("zipf", float, None, Option("Short for a demand of zipf:S."))

Options = dict[str, Any]
"""Checked values by name. A case's option has a list of them, to sweep over."""


def study_from(
    flags: Mapping[str, Any],
    file: Path | None = None,
    warn: Callable[[str], None] = lambda _: None,
    *,
    format_1: bool = False,
) -> Study:
    """The study that a file describes, if there is one, with the given flags in its place.

    Studies of format 1 had the defaults of a run. New ones draw their ties, and count in bursts.
    """
    given = _checked({name: _split(name, value) for name, value in flags.items()}, flags=True)
    common, cases = _read(file, warn) if file else ({}, [])
    options = _overridden(common, given)
    arms = parse_arms(options.get("vary", BY_ROUTING), ALL_OPTIONS)
    varied = arms[0].option
    taken = SIZE_OPTIONS if varied in SIZE_OPTIONS else {varied}
    for section in [given] if "vary" in given else [given, common, *cases]:
        if clash := min(taken & section.keys(), default=None):
            raise InputError(
                f"The study varies {varied} within each pair, so {flag_of(clash)} cannot be set. "
                "Leave it out, or choose another option to vary, as in --vary policy=cdsma,lom."
            )
    merged = [_overridden(_overridden(common, case), given) for case in cases] or [options]

    defaults: Options = {} if format_1 else {"ties": ["random"]}
    named = {varied, *options, *(name for case in merged for name in case)}
    steady = any(ALL_OPTIONS[name].option.steady_load for name in named)
    policies = [*(arm.value for arm in arms), *(p for c in merged for p in c.get("policy", ()))]
    steady |= "hop" in policies  # It tells no node when to send a burst.
    timed = "metric" in options and metric_named(options["metric"]).steady
    if not (format_1 or timed or options.get("simulate") or steady or "burst" in named):
        defaults["burst"] = [True]

    def only(names: Iterable[str], values: Options) -> Options:
        return {name: values[name] for name in names if name in values and name not in taken}

    return design(
        only(STUDY_OPTIONS, options), [only(CASE_OPTIONS, defaults | case) for case in merged]
    )


def _overridden(options: Options, by: Options) -> Options:
    replaced = SIZE_OPTIONS if by.keys() & SIZE_OPTIONS else frozenset()
    return {name: value for name, value in options.items() if name not in replaced} | by


def _spelled(vary: str, place: Callable[[str], str] = str) -> str:
    """``--vary`` as it is stored. ``place`` finds the files that it names."""
    arms = parse_arms(vary, ALL_OPTIONS)
    declared = ALL_OPTIONS[arms[0].option]
    return vary_text(declared, [place(a.value) if declared.option.path else a.value for a in arms])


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
            options[name] = _spelled(parsed[0]) if name == "vary" else parsed[0]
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
        if name in STUDY_OPTIONS and name not in known:
            raise InputError(f"{name} is for the whole study. Move it above the first [[case]].")
        if name not in known:
            near = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {near[0]}?" if near else f"Use {', '.join(known)}."
            raise InputError(f"there is no option {shown(name)}. {hint}")
    options = _checked(table)
    for name in options:
        if ALL_OPTIONS[name].option.path or name == "scenario":
            options[name] = [_beside(file, value, name) for value in options[name]]
    if "vary" in options:
        options["vary"] = _spelled(options["vary"], lambda value: _beside(file, value))
    return options


def _beside(file: Path, value: str, name: str = "") -> str:
    """A path in a study file starts from the file's folder. A policy may end in ``:function``."""
    is_trace = name == "trace" and os.path.isdir(file.parent / value)
    if is_trace or any(
        os.path.isfile(file.parent / path) for path in (value, value.rpartition(":")[0])
    ):
        return os.path.abspath(file.parent / value)
    return value
