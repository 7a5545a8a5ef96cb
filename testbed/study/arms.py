"""The two arms of a study: the values of one option that each pair of runs compares."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple, TypeVar

import msgspec

from cdsma.errors import InputError
from testbed.record.wording import ROUTINGS, counted
from testbed.spec.options import Declared
from testbed.spec.settings import in_scope
from topologies.source import shown

BY_ROUTING = "routing=sp,ecmp"
SIZE_OPTIONS = frozenset({"size", "alpha"})
"""They set the same thing, so either replaces both."""

OF_A_STANDING_LAB = ("scenario", "interval")
"""Of its options, those that a study over time takes."""

_UNSET = "none"
_SWITCH = {"on": "true", "off": "false", "yes": "true", "no": "false"}
_WHEN_UNSET = {
    "hosts": "all hosts",
    "radius": "unlimited radius",
    "capacity": "unlimited capacity",
    "slots": "unlimited slots",
    "services": "one service",
    "start": "a drawn start",
    "flows": "fresh flows",
    "window": "a fitted window",
    "interval": "no timed searches",
    "background": "no background load",
    **{name: f"no {name}" for name in ("delay", "loss", "jitter", "iperf")},
}
_NOT_VARIED = {
    "topology": "the two runs of a pair share their map. Name several maps to sweep over them",
    **dict.fromkeys(("custom", "format", "ends"), "the two runs of a pair share their map"),
    "seed": "the two runs of a pair share their seed",
    **dict.fromkeys(("runs", "simulate", "vary", "margin", "metric"), "it is for the whole study"),
    **dict.fromkeys(
        ("jobs", "scheduler", "out", "retry", "extend", "json"), "it changes nothing in a run"
    ),
    **dict.fromkeys(
        in_scope("live") - set(OF_A_STANDING_LAB),
        "a study runs the built-in service by itself, and this option is for a lab that stays up. "
        "Use `cdsma run` for it",
    ),
    **dict.fromkeys(
        ("trace", "steps", "scenario"),
        "the two runs of a pair live through the same events. To sweep over several, list them in "
        "a study file, or in --trace",
    ),
    "zipf": "it is short for --demand. Write --vary demand=zipf:0,zipf:1",
}

_Options = TypeVar("_Options", bound=msgspec.Struct)


class Arm(NamedTuple):
    key: str
    """In files and JSON: the routing where that is what varies, and otherwise ``a`` or ``b``."""
    name: str
    """In a sentence."""
    option: str
    value: Any

    @property
    def title(self) -> str:
        return self.name[0].upper() + self.name[1:]

    def apply(self, options: _Options) -> _Options:
        """A run's settings, or a study's, as they are in this arm."""
        if self.option not in options.__struct_fields__:
            return options
        cleared = dict.fromkeys(SIZE_OPTIONS if self.option in SIZE_OPTIONS else ())
        return msgspec.structs.replace(options, **cleared | {self.option: self.value})


Arms = tuple[Arm, Arm]


def parse_arms(text: str, options: Mapping[str, Declared]) -> Arms:
    """From ``OPTION=A,B``, or ``OPTION=A;B`` where the values have commas."""
    name, _, rest = text.partition("=")
    name = name.strip().lower().lstrip("-").replace("-", "_")
    if name in _NOT_VARIED:
        raise InputError(f"--vary cannot vary {name}: {_NOT_VARIED[name]}.")
    if name not in options:
        known = [each.replace("_", "-") for each in options if each not in _NOT_VARIED]
        near = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {near[0]}?" if near else f"Use one of {', '.join(known)}."
        raise InputError(f"--vary takes OPTION=A,B, and there is no option {shown(name)}. {hint}")
    declared = options[name]
    parts = [part.strip() for part in rest.split(";" if ";" in rest else ",")]
    if len(parts) != 2 or not all(parts):
        raise InputError(
            f"--vary takes two values, as in {name}=A,B, not {shown(text)}. "
            "If the values have commas, put a semicolon between them."
        )
    values = [_value(declared, part) for part in parts]
    if values[0] == values[1]:
        raise InputError(f"--vary {shown(text)} gives one value twice. Give two that differ.")
    keys = values if name == "routing" else "ab"
    first, second = (
        Arm(key, title, name, value)
        for key, title, value in zip(keys, _names(declared, values), values, strict=True)
    )
    return first, second


def vary_text(declared: Declared, values: Sequence[Any]) -> str:
    """The one spelling of ``--vary`` that is stored."""
    words = [_word(declared, value) for value in values]
    return f"{declared.name}={(';' if ',' in ''.join(words) else ',').join(words)}"


def as_typed(value: object) -> str:
    if value is None or value == ():
        return "not set"
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ",".join(value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _value(declared: Declared, word: str) -> Any:
    if word.lower() == _UNSET and declared.default in (None, ()):
        return declared.default
    if declared.type is bool:
        word = _SWITCH.get(word.lower(), word)
    value = declared.parse(word, f"--vary {declared.flag[2:]}")
    declared.check(value)
    return value


def _word(declared: Declared, value: Any) -> str:
    if value in (None, ()):
        return next((word for word, each in declared.option.words.items() if each is None), _UNSET)
    return as_typed(value)


def _names(declared: Declared, values: Sequence[Any]) -> list[str]:
    if declared.name == "routing":
        return [ROUTINGS[value] for value in values]
    words = [_word(declared, value) for value in values]
    if declared.option.path and len(set(files := [PurePath(word).name for word in words])) == 2:
        words = files
    return [
        named(declared.name, word if value not in (None, ()) else None)
        for word, value in zip(words, values, strict=True)
    ]


def named(option: str, value: object) -> str:
    """An option with its value. One that is not set is named by what that means."""
    words = option.replace("_", " ")
    if value in (None, ()):
        return _WHEN_UNSET.get(option, f"the default {words}")
    if option in ("services", "slots"):
        return counted(int(str(value)), option[:-1]) + " a node" * (option == "slots")
    return f"{words} {as_typed(value)}"
