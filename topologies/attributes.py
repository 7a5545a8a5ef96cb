"""The many names and units that files use for a node's or a link's properties."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

from topologies.limits import MAX_NAME
from topologies.numbers import to_number
from topologies.rows import Row
from topologies.tables import heading

LINK_ATTRIBUTES = (
    *("weight", "capacity_mbps", "delay_ms", "length_km"),
    *("loss_percent", "jitter_ms", "queue_packets"),
)

# For each attribute, its names in files, the most trusted first.
_NODE_NAMES = {
    "label": ("label", "name", "nodename", "hostname", "city"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "longitude", "lng", "long"),
    "x": ("x",),
    "y": ("y",),
    "demand": ("demand",),
}
_LINK_NAMES = {
    "weight": (
        *("weight", "igpweight", "igpmetric", "igpcost", "ospfcost", "ospfweight", "ospfmetric"),
        *("isismetric", "metric", "cost", "ospf", "isis", "igp"),
    ),
    "capacity_mbps": ("capacity", "linkspeedraw", "bandwidth", "bw", "speed", "datarate"),
    "delay_ms": ("delay", "latency"),
    "length_km": ("length", "distance", "dist"),
    "loss_percent": ("loss", "packetloss"),
    "jitter_ms": ("jitter",),
    "queue_packets": ("queue", "maxqueuesize", "queuesize"),
}
_TIME_UNITS = {
    prefix + suffix: scale
    for prefix, scale in (("", 1e3), ("m", 1.0), ("u", 1e-3), ("μ", 1e-3), ("n", 1e-6))
    for suffix in ("s", "sec")
} | {"seconds": 1e3, "milliseconds": 1.0, "microseconds": 1e-3}
_PREFIXES = (("", 1e-6), ("k", 1e-3), ("m", 1.0), ("g", 1e3), ("t", 1e6))
_UNITS: dict[str, dict[str, float]] = {
    "weight": {},
    "capacity_mbps": {
        prefix + suffix: scale
        for prefix, scale in _PREFIXES
        for suffix in ("", "b", "bs", "bps", "bit", "bits", "bitss", "bitsec", "bitssec")
        if prefix + suffix
    }
    | {
        prefix + suffix: 8 * scale
        for prefix, scale in _PREFIXES
        for suffix in ("byte", "bytes", "bytess", "bytesec", "bytessec")
    },
    "delay_ms": _TIME_UNITS,
    "jitter_ms": _TIME_UNITS,
    "loss_percent": {"percent": 1.0, "pct": 1.0, "fraction": 100.0},
    "queue_packets": {"packets": 1.0, "pkts": 1.0, "p": 1.0},
    "length_km": {"km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344},
}
_RANGES = {"lat": (-90.0, 90.0), "lon": (-180.0, 360.0), "demand": (0.0, 1e300)}
_ABSENT = ("", "none", "null", "nan", "na", "n/a", "-")


@lru_cache(maxsize=1024)
def node_attribute(name: str) -> tuple[str, int] | None:
    """Which of ours a file's node attribute is, and its rank among the names for that."""
    name = heading(name)
    for attribute, names in _NODE_NAMES.items():
        if name in names:
            return attribute, names.index(name)
    return None


class Meaning(NamedTuple):
    attribute: str
    rank: int
    scale: float | None
    """From the unit in a name such as ``Delay (us)``, if it has one."""


@lru_cache(maxsize=1024)
def link_attribute(name: str) -> Meaning | None:
    """Like ``node_attribute``, for a link's."""
    plain = heading(_spelled_out(name))
    if plain == "linkspeedraw":  # the Topology Zoo's, in bit/s
        return Meaning("capacity_mbps", 1, 1e-6)
    for attribute, names in _LINK_NAMES.items():
        for rank, known in enumerate(names):
            for start in (known, "link" + known, "edge" + known):
                unit = plain.removeprefix(start)
                # The Zoo's LinkSpeed means nothing without its LinkSpeedUnits.
                if unit == plain or plain == "linkspeed":
                    continue
                if not unit or unit in _UNITS[attribute]:
                    return Meaning(attribute, rank, _UNITS[attribute].get(unit))
    return None


def _spelled_out(text: str) -> str:
    """With words for what ``heading`` would lose: a percent sign, and the capital B of bytes."""
    text = re.sub(r"(?:(?<=[kKMGT])|(?<![A-Za-z]))B(ps|/s(ec)?)", "bytes", text[:100])
    return text.replace("%", "percent")


def unit_scale(unit: str, attribute: str) -> float | None:
    """What one such unit is in ours."""
    return _UNITS[attribute].get(heading(_spelled_out(unit)))


def is_unit(text: str) -> bool:
    return any(unit_scale(text, attribute) for attribute in _UNITS)


@lru_cache(maxsize=1024)
def units_of(name: str) -> str | None:
    """``delay`` for a column called ``delay_unit``, and an empty text for a plain ``unit``."""
    found = re.fullmatch("(.*?)(units?|einheit)", heading(name))
    return found and found[1]


def with_units(header: Row, below: Row, names: Collection[int]) -> Row | None:
    """The header with the units of the row below, if that is all it has. ``names`` are columns."""
    units = {at: cell.strip("()[]") for at, cell in enumerate(below.cells) if not is_absent(cell)}
    if any(units_of(units.pop(at, "unit")) != "" for at in names) or len(units) > 100:
        return None
    if any(char.isdigit() for unit in units.values() for char in unit):
        return None
    cells = (
        f"{name} ({units[at]})" if at in units else name for at, name in enumerate(header.cells)
    )
    return Row(header.line, list(cells))


def is_absent(value: object) -> bool:
    """Whether the value is one of the ways to write that there is none."""
    return value is None or (
        isinstance(value, str | float) and str(value).strip().lower() in _ABSENT
    )


def split_unit(text: str) -> tuple[str, str]:
    """``10 Gbit/s`` as ``10`` and ``Gbit/s``."""
    unit = re.search(r"%$|[^\W\d_][^\d]{0,11}$", text[-12:])
    return (text[: -len(unit[0])].strip(), unit[0]) if unit else (text, "")


def quantity(value: object, meaning: Meaning, decimal: str = ".") -> float | None:
    """A link's value in our unit. A unit in the value itself overrides the name's."""
    result, scale = to_number(value, decimal), meaning.scale or 1.0
    if result is None and isinstance(value, str):
        digits, unit = split_unit(value.strip())
        if not (own := unit_scale(unit, meaning.attribute)):
            return None
        result, scale = to_number(digits, decimal), own
    if result is None or result < 0:
        return None
    # Dividing keeps round numbers round: 1913 us is 1.913 ms exactly as one would type it.
    return to_number(result * scale if scale >= 1 else result / round(1 / scale))


def in_tc_units(options: Mapping[str, object]) -> dict[str, object]:
    """The options of a Mininet link. Its times go to tc, where a bare number is microseconds."""
    bare = [name for name in ("delay", "jitter") if to_number(options.get(name)) is not None]
    return {**options, **{name: f"{options[name]}us" for name in bare}}


def link_values(
    raw: Mapping[str, object], unread: dict[str, object], unitless: set[str] | None = None
) -> dict[str, float]:
    """Our attributes among a link's own.

    Values that make no sense are put in ``unread``, and attributes with no unit in ``unitless``.
    """
    ranked = [(known[:2], name, known) for name in raw if (known := link_attribute(name))]
    units = {of: raw[name] for name in raw if (of := units_of(name))}
    values: dict[str, float] = {}
    for _, name, meaning in sorted(ranked):
        given = raw[name]
        if meaning.attribute in values or is_absent(given):
            continue
        if units and (unit := units.get(heading(name))):
            given = f"{given} {unit}"
        if (value := quantity(given, meaning)) is None:
            unread.setdefault(name, given)
            continue
        values[meaning.attribute] = value
        if unitless is not None and not meaning.scale and to_number(given) is not None:
            unitless.add(meaning.attribute)
    return values


def node_values(raw: Mapping[str, object], unread: dict[str, object]) -> dict[str, str | float]:
    """Our attributes among a node's own. Coordinates come in pairs or not at all."""
    ranked = [(known, name) for name in raw if (known := node_attribute(name))]
    values: dict[str, str | float] = {}
    for (attribute, _), name in sorted(ranked):
        value = raw[name]
        if attribute in values or value is None or value == "":
            continue
        if attribute == "label":
            if isinstance(value, str | int | float):
                values[attribute] = str(value)
        elif not is_absent(value):
            number = to_number(value)
            if attribute in ("lat", "lon") and (number is None or abs(number) > 360):
                number = to_number(value, ",")  # degrees have no thousands
            low, high = _RANGES.get(attribute, (-1e100, 1e100))
            if number is not None and low <= number <= high:
                values[attribute] = number
            else:
                unread.setdefault(name, value)
    for pair in (("lat", "lon"), ("x", "y")):
        if not all(name in values for name in pair):
            for name in pair:
                values.pop(name, None)
    return values


class Defaults:
    """Attributes that many nodes or edges share. Only ours are kept, so each use costs little."""

    def __init__(self, of: str) -> None:
        self._of = of
        self._known: dict[object, tuple[str, str]] = {}

    @property
    def values(self) -> dict[str, str]:
        return dict(self._known.values())

    def update(self, raw: Mapping[str, str]) -> "Defaults":
        for name, value in raw.items():
            if meaning := (node_attribute if self._of == "node" else link_attribute)(name):
                self._known[meaning] = name[:100], value[: MAX_NAME + 1]
        return self

    def copy(self) -> "Defaults":
        return Defaults(self._of).update(self.values)
