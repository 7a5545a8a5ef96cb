"""Times as people write them, and the steps that they make.

General date parsers guess for each text alone, so that 01/02 and 13/02 get different orders of
day and month. Here all of a trace's times are read in one way, or refused.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topologies.numbers import decimal_mark, is_number, number
from topologies.source import BadText, counted, shown

_DAY = 86_400
_EPOCH = date(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_SECONDS = {
    "ms": 1e-3,
    "s": 1,
    "sec": 1,
    "second": 1,
    "m": 60,
    "min": 60,
    "minute": 60,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
    "d": _DAY,
    "day": _DAY,
}
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[-_t ]?([0-2]\d)([0-5]\d)?([0-5]\d)?)?(z?)"
)
_CLOCK = re.compile(
    r"(?<!\d)(\d{1,3})(?::([0-5]\d)(?::([0-6]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:([ap])\.?m\b\.?)? ?(z\b|utc|gmt|[a-z]{1,3}t\b)? ?(?:([-+])(\d\d?):?(\d\d)?)?"
)
_WEEKDAY = re.compile(rf"\b({'|'.join(_WEEKDAYS)})(?:[a-z]*day|s|rs?)?\b\.?")


class _Time(NamedTuple):
    kind: str
    """Only times of one kind can be compared."""
    seconds: float
    """A plain number stands for itself."""


@dataclass(frozen=True)
class Timeline:
    """A trace's different times, in order."""

    kind: str
    seconds: NDArray[np.float64]
    names: list[str]
    """As the file writes them."""
    step_of: dict[str, int]
    notes: list[str]

    def name_at(self, seconds: float) -> str:
        """For a time between the file's own."""
        if self.kind.startswith("date"):
            moment = datetime(1970, 1, 1) + timedelta(seconds=round(seconds, 3))
            return f"{moment}{' UTC' * self.kind.endswith('zone')}"
        if self.kind.startswith(("time of day", "day", "duration")):
            return str(timedelta(seconds=round(seconds, 3)))
        return f"{seconds:.15g}"

    def span(self, seconds: float) -> str:
        return f"{seconds:.6g}{'' if self.kind.startswith('number') else ' s'}"

    def gaps(self) -> list[str]:
        """A note, if the steps are not evenly spaced."""
        lengths = np.diff(self.seconds)
        usual = float(np.quantile(lengths, 0.5, method="lower")) if lengths.size else 0.0
        if (gaps := np.flatnonzero(lengths > 1.5 * usual)).size:
            longest = shown(self.names[int(lengths.argmax())])
            return [
                f"the times are usually {self.span(usual)} apart, but have "
                f"{counted(gaps.size, 'gap')}, the longest after {longest}; gaps are not filled"
            ]
        if (lengths < usual / 1.5).any():
            return ["the times are unevenly spaced, and every step counts the same"]
        return []


def timeline(lines: Mapping[str, int], delimiter: str = ",") -> Timeline:
    """``lines`` has each different text, in the file's order, with the line that first has it."""
    notes: list[str] = []
    texts = list(lines)
    times = _read_all(lines, delimiter, notes)
    for text, time in zip(texts, times, strict=True):
        if abs(time.seconds) > 1e30:
            raise BadText(f"the time {shown(text)} is too large", lines[text])
        if time.kind != times[0].kind:
            raise BadText(
                f"{shown(text)} is a {time.kind}, and {shown(texts[0])} a {times[0].kind}; "
                "write all times in one way",
                lines[text],
            )
    kind, seconds = times[0].kind, np.array([time.seconds for time in times])
    if kind.startswith(("time of day", "day of the week")):
        cycle = _DAY if kind.startswith("time") else 7 * _DAY
        falls = np.flatnonzero(np.diff(seconds) < 0)
        if len(falls) == 1 and seconds[-1] < seconds[0] and np.ptp(seconds) > cycle / 2:
            seconds[falls[0] + 1 :] += cycle
            what = "day" if cycle == _DAY else "week"
            notes.append(f"took {shown(texts[falls[0] + 1])} as the start of the next {what}")
    if (early := np.flatnonzero(np.diff(seconds) < 0)).size:
        later, earlier = texts[early[0]], texts[early[0] + 1]
        notes.append(f"put the times in order, as {shown(earlier)} comes after {shown(later)}")
    ordered, first, steps = np.unique(seconds, return_index=True, return_inverse=True)
    names = [texts[index] for index in first]
    return Timeline(kind, ordered, names, dict(zip(texts, steps.tolist(), strict=True)), notes)


def _read_all(lines: Mapping[str, int], delimiter: str, notes: list[str]) -> list[_Time]:
    if all(map(is_number, lines)) and not all(map(_COMPACT.fullmatch, lines)):
        decimal = decimal_mark(((line, text) for text, line in lines.items()), delimiter)
        return [_Time("number", number(text, "time", decimal)) for text in lines]
    if not any(re.search(r"(?<![\d/-])\d\d?[/-]\d\d?[/-]\d\d", text) for text in lines):
        return [_read(text, line, day_first=True) for text, line in lines.items()]
    readings, faults = {}, []
    for order in ("day/month", "month/day"):
        try:
            readings[order] = [_read(*each, day_first=order[0] == "d") for each in lines.items()]
        except BadText as fault:
            faults.append(fault)
    if not readings:
        raise max(faults, key=lambda fault: fault.line or 0)
    seconds = {order: np.array([t.seconds for t in times]) for order, times in readings.items()}
    best = min(seconds, key=lambda order: float(np.ptp(seconds[order])))
    if len({own.argsort().tobytes() for own in seconds.values()}) > 1:
        text, line = next(iter(lines.items()))
        raise BadText(
            f"dates such as {shown(text)} may have the day or the month first, and their order "
            "depends on it; write them as 2024-01-31",
            line,
        )
    if len({float(np.ptp(own)) for own in seconds.values()}) > 1:
        notes.append(f"took the dates as {best}, which puts them closer together")
    return readings[best]


def _read(text: str, line: int, *, day_first: bool) -> _Time:
    try:
        return _parse(" ".join(text[:100].lower().split()), day_first)
    except (ValueError, KeyError):
        raise BadText(
            f"{shown(text)} is not a time; write a number, 15:30 or 2024-01-31 15:30", line
        ) from None


def _parse(text: str, day_first: bool) -> _Time:
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + compact[7]
    elif is_number(text):
        return _Time("number", 0.0)  # among times of another kind, for which it is refused
    elif (found := re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(ms|s|[a-z]+?)s?", text)) and (
        found[2] in _SECONDS
    ):
        return _Time("duration", float(found[1].replace(",", ".")) * _SECONDS[found[2]])
    elif found := re.fullmatch(r"(t|step|slot|hour|week)[ _=-]?(\d{1,12})", text):
        return _Time(f"number after {found[1]!r}", int(found[2]))
    seconds, zone = 0.0, ""
    if clock := _CLOCK.search(text):
        hours, minutes, second, half, name, sign, *offset = clock.groups("")
        hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
        seconds = 3600 * hour + 60 * int(minutes or 0) + float(second.replace(",", ".") or 0)
        seconds -= int(f"{sign}1") * (3600 * int(offset[0] or 0) + 60 * int(offset[1] or 0))
        if sign or name:
            is_known = sign or name in ("z", "utc", "gmt")
            zone = " with a zone" if is_known else f" in {name.upper()}"
        text = clock.string[: clock.start()] + " " + clock.string[clock.end() :]
    kind, day = _day(re.sub(r"(?<=\d)t |\bat\b|[:_,]", " ", text).strip(), day_first)
    if not (clock or kind != "time of day") or (kind == "date" and clock and hour > 24):
        raise ValueError
    return _Time(kind + zone, day * _DAY + seconds)


def _day(text: str, day_first: bool) -> tuple[str, int]:
    """What kind of day the text names, and its number."""
    weekday = _WEEKDAY.search(text)
    if not (text := _WEEKDAY.sub("", text).strip()):
        return ("day of the week", _WEEKDAYS.index(weekday[1])) if weekday else ("time of day", 0)
    if found := re.fullmatch(r"day ?(\d{1,6})", text):
        return "day's number", int(found[1])
    parts = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if name := next((part for part in parts if part.isalpha()), None):
        parts.remove(name)
        day, year = parts if len(parts) == 2 else ["1", *parts]
        day, year = (year, day) if len(day) == 4 else (day, year)
        month = str(_MONTHS.index(name[:3]) + 1)
        if len(parts) == 1 and len(year) < 4:  # a day with no year
            day, year = year, "2000"
    elif parts and len(parts[0]) == 4:
        year, month, day = parts if len(parts) == 3 else [*parts, "1"]
    else:
        day, month, year = parts
        day, month = (day, month) if day_first or "." in text else (month, day)
    if len(year) not in (2, 4) or (len(year) == 4 and not 1000 <= int(year) < 3000):
        raise ValueError
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return "date", (date(century + int(year), int(month), int(day)) - _EPOCH).days
