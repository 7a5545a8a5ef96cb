"""The demands of one table, which share a decimal mark and have units that can be compared."""

import re
from collections.abc import Callable, Iterable

from topologies.attributes import unit_scale
from topologies.numbers import amount, decimal_mark, is_number
from topologies.source import BadText, shown


def _split(cell: str) -> tuple[str, str]:
    if cell[-1:].isdigit():
        return cell, ""
    found = re.fullmatch(r"(.*\d)\s*(%|[^\W\d]\D{0,40})", cell[:500])
    return (found[1], found[2]) if found and is_number(found[1]) else (cell, "")


def is_amount(cell: str) -> bool:
    """Whether it is a number, a percentage or a rate such as ``10 Gbit/s``."""
    digits, unit = _split(cell)
    return is_number(digits) and (unit in ("", "%") or bool(_rate(unit)))


def _rate(unit: str) -> float | None:
    """A lone k or M is left out: it may be of bits or of anything else."""
    return unit_scale(unit, "capacity_mbps") if re.search("(?i)ps|/s|bit|byte", unit) else None


def amounts(cells: Iterable[tuple[int, str]], delimiter: str) -> Callable[[str], float]:
    """A reader for these cells, which come with their lines. Mixed rates become Mbit/s."""
    units: dict[str, str] = {}

    def bare(line: int, cell: str) -> tuple[int, str]:
        digits, unit = _split(cell)
        if unit and unit not in units:
            first = next(iter(units), unit)
            if unit != first and not (_rate(unit) and _rate(first)):
                raise BadText(f"cannot compare {shown(unit)} with {shown(first)}; use one", line)
            units[unit] = f"{shown(cell)} on line {line}"
        return line, digits

    decimal = decimal_mark((bare(line, cell) for line, cell in cells), delimiter)
    scales = {unit: _rate(unit) or 1.0 for unit in units} if len(units) > 1 else {}

    def demand_in(cell: str) -> float:
        digits, unit = _split(cell)
        value = amount(digits, "demand", decimal)
        if value and units and not unit:
            lacks = "% sign" if "%" in units else "unit"
            raise BadText(f"{shown(cell)} has no {lacks}, unlike {next(iter(units.values()))}")
        return value * scales.get(unit, 1.0)

    return demand_in
