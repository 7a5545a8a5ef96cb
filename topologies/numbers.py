"""Numbers as programs write them, and as people and spreadsheets do."""

import math
import re
import unicodedata
from collections.abc import Iterable

from topologies.source import BadText, shown

_LONGEST = 400  # more digits than a float's range
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = {
    decimal: re.compile(
        rf"[-+]?[1-9][0-9]{{0,2}}([{group} '’])(?:[0-9]{{2,3}}\1)*[0-9]{{3}}(?:[{decimal}][0-9]*)?"
    )
    for decimal, group in (".,", ",.")
}


def to_number(value: object, decimal: str = ".") -> float | None:
    """The finite number that ``value`` is or spells with this decimal mark, if any."""
    if type(value) is float:
        return value if math.isfinite(value) else None
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    text = str(value).strip()
    if len(text) > _LONGEST:
        return None
    if len(text) < 100 and text.isascii() and text.replace(decimal, "", 1).isdigit():
        return float(text.replace(",", "."))  # by far the most usual
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    if _PLAIN.fullmatch(text) and math.isfinite(number := float(text)):
        return number
    return None


def is_number(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return to_number(text) is not None or to_number(text, ",") is not None


def is_whole(text: str) -> bool:
    """Whether the text is plain digits, as a count or a node's number is."""
    return text.isascii() and text.isdigit() and len(text) <= 12


def number(value: object, what: str, decimal: str = ".") -> float:
    """Like ``to_number``, but anything else is a fault."""
    result = to_number(value, decimal)
    if result is None:
        raise BadText(f"the {what} {shown(value)} is not a number")
    return result


def either_mark(text: str, what: str) -> float:
    """A number in a format that never groups digits, so that a comma can only be a decimal one."""
    return number(text, what, "," if "," in text and "." not in text else ".")


def amount(value: object, what: str, decimal: str = ".") -> float:
    """A number that may not be negative."""
    result = number(value, what, decimal)
    if result < 0:
        raise BadText(f"the {what} {shown(value)} is negative")
    return abs(result)  # no -0.0


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark of a table's numbers, which come with their lines.

    ``1,234`` and ``1.234`` can each be read in two ways. Any other number of the table settles
    it, as does the delimiter where it implies the locale. What stays open is refused.
    """
    proof: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, text in cells:
        if "," not in text and ("." not in text or ("." in proof and text.count(".") == 1)):
            continue  # it shows nothing new
        marks = [mark for mark in ".," if to_number(text, mark) is not None]
        if len(marks) == 1:
            proof.setdefault(marks[0], (line, text))
        elif marks:
            doubtful.setdefault("." if "." in text else ",", (line, text))
    if len(proof) == 2:
        (first_line, first), (line, text) = sorted(proof.values())
        raise BadText(
            f"{shown(text)} has another decimal mark than {shown(first)} on line {first_line}; "
            "use the same one throughout",
            line,
        )
    if proof:
        return next(iter(proof))
    usual = "," if delimiter == ";" else "."
    for mark, (line, text) in doubtful.items():
        if mark != usual:
            raise BadText(
                f"{shown(text)} is ambiguous: {mark!r} may mark thousands or decimals; "
                f"write {text.replace(mark, '')} or {text}0",
                line,
            )
    return usual
