"""Options, each declared once: as a struct's field that is annotated with an ``Option``.

Its flag, help, choices, range and key in a study file all follow from that declaration.
"""

import functools
import math
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import PurePath
from types import NoneType, UnionType
from typing import Any, Literal

import msgspec

from cdsma.errors import InputError
from topologies.source import shown

Scope = Literal["placement", "packets", "live", "study"]
"""Where an option counts: everywhere, on packets, in a lab that somebody attends, in a study."""


@dataclass(frozen=True, eq=False)
class Option:
    help: str
    metavar: str | None = None
    """The default lists the choices of a ``Literal``."""
    scope: Scope = "placement"
    within: tuple[float, float] | None = None
    """The least and the most that a number may be."""
    unit: str = ""
    advice: str = ""
    """Said after a number is refused."""
    words: Mapping[str, Any] = field(default_factory=dict)
    """Other ways to spell some values."""
    link: str | None = None
    """The link attribute that it sets, to a number or with ``map`` to the map's own."""
    built_in: bool = False
    """A lab's network is built with it, so the runs on one lab cannot differ in it."""
    steady_load: Literal["prefers", "needs"] | None = None
    """A study that sets it does not count in bursts by default. With ``needs``, nothing can."""
    sweep: bool = False
    """The flag of ``compare`` takes a list."""
    path: bool = False
    """It may name a file."""


@dataclass(frozen=True)
class Declared:
    """An option with its field. ``type`` is what a value that is not ``None`` has."""

    name: str
    type: Any
    default: Any
    option: Option
    repeats: bool = False
    """Its flag may be given several times. The value is then a tuple of ``type``."""

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    @property
    def choices(self) -> tuple[str, ...]:
        return typing.get_args(self.type) if typing.get_origin(self.type) is Literal else ()

    @property
    def is_list(self) -> bool:
        return typing.get_origin(self.type) is tuple

    def parse(self, value: Any, label: str | None = None) -> Any:
        """The value that text from a flag, or a value from a file, stands for."""
        if value is None:
            return None
        if self.repeats and isinstance(value, list | tuple):
            each = tuple(self.parse(item, label) for item in value)
            return each if len(each) > 1 else next(iter(each), None)
        meant = value.strip().lower() if isinstance(value, str) else _plain(value)
        if isinstance(meant, str) and meant in self.option.words:
            return self.option.words[meant]
        if self.is_list:
            items = comma_list(value) if isinstance(value, str) else listed(value)
            meant = [as_text(item) for item in items]
        elif self.type is str:
            meant = as_text(value)
        try:
            return msgspec.convert(meant, self.type, strict=False)
        except msgspec.ValidationError:
            wanted = " or ".join(self.choices) or _WANTED.get(self.type, "text")
            if None in self.option.words.values():
                wanted += "".join(f" or `{word}`" for word in self.option.words)
            raise InputError(
                f"{label or self.flag} cannot be {shown(value)}. Use {wanted}."
            ) from None

    def check(self, value: Any) -> None:
        """Raise ``InputError`` if the value is out of range."""
        if value is None or self.option.within is None:
            return
        least, most = self.option.within
        number = self.link_value(value) if self.option.link else value
        if number is not None and not least <= number <= most:
            allowed = f"at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
            allowed = f"{'`map` or ' if self.option.link else ''}{allowed} {self.option.unit}"
            given = shown(value) if isinstance(value, str) else value
            text = f"{self.flag} must be {allowed.strip()}, not {given}. {self.option.advice}"
            raise InputError(text.strip())

    @staticmethod
    def link_value(text: str) -> float | None:
        """The number that a link option gives: ``None`` for ``map``, and NaN for other words."""
        try:
            return None if text.strip().lower() == "map" else float(text)
        except ValueError:
            return math.nan


_WANTED = {int: "a whole number", float: "a number", bool: "true or false"}


class _Remembering(msgspec.StructMeta):
    if not typing.TYPE_CHECKING:  # which would hide the fields from a checker

        def __call__(cls, **values):
            made = super().__call__(**values)
            vars(made)["_named"] = tuple(values)
            return made


class RemembersNames(msgspec.Struct, metaclass=_Remembering, frozen=True, dict=True):
    """Knows which fields its maker named, so that a default can be asked for."""


def given(values: RemembersNames) -> dict[str, Any]:
    """The fields that were named or, in a changed copy, that differ from their defaults."""
    named = vars(values).get("_named", ())
    fields = ((each, getattr(values, each.name)) for each in msgspec.structs.fields(values))
    return {f.name: value for f, value in fields if f.name in named or value != f.default}


@functools.cache
def options_of(struct: type[msgspec.Struct]) -> dict[str, Declared]:
    """By name, in the order of the fields."""
    found = {}
    for each in msgspec.structs.fields(struct):
        kind, *notes = typing.get_args(each.type) or [each.type]
        for option in (note for note in notes if isinstance(note, Option)):
            several = []
            if typing.get_origin(kind) in (typing.Union, UnionType):
                kind, *several = (one for one in typing.get_args(kind) if one is not NoneType)
            found[each.name] = Declared(each.name, kind, each.default, option, bool(several))
    return found


def check_options(values: msgspec.Struct) -> None:
    """Raise ``InputError`` for the first option of a wrong type or out of its range."""
    try:
        msgspec.convert(msgspec.structs.asdict(values), type(values))
    except msgspec.ValidationError as error:
        raise InputError(f"A setting cannot be used: {str(error).replace('$.', '')}.") from None
    for name, declared in options_of(type(values)).items():
        declared.check(getattr(values, name))


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def comma_list(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range) else [value]


def as_text(value: Any) -> Any:
    """Node names, amounts and files are text, but people give bare numbers and paths."""
    value = _plain(value)
    return str(value) if type(value) in (int, float) or isinstance(value, PurePath) else value


def _plain(value: Any) -> Any:
    """One of NumPy's numbers as one of Python's."""
    return value.item() if isinstance(value, Real) and hasattr(value, "item") else value
