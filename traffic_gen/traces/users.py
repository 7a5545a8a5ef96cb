"""A table of where users are: ``time,user`` with a node, or with a latitude and a longitude."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from topologies.attributes import is_absent, node_attribute
from topologies.geography import known_points
from topologies.names import clean, fold
from topologies.numbers import either_mark
from topologies.rows import Row, Rows
from topologies.source import BadText, Incomplete, check_limit, counted, listed, shown
from topologies.tables import heading, unguard
from traffic_gen.demand_readers import NODE_NAMES, VALUE_NAMES, Tally
from traffic_gen.demand_readers.columns import node_column
from traffic_gen.traces.tables import Records, time_in
from traffic_gen.traces.times import Timeline
from traffic_gen.traces.trace import ABSENT, MAX_STEPS, Trace, Users, zeros

MAX_USERS = 100_000
_USER = re.compile(r"(user|client|ue|device|person|walker|vehicle|taxi|cab|car|bus)(id|name)?|uid")
_EARTH_KM = 6371.0

Track = NDArray[np.int32]
"""One user's rows in the order of time: the number of the time, and the node's place."""


def user_column(header: Row) -> int | None:
    """``None`` too if the table gives demands, so that its rows are not one user each."""
    names = [heading(cell) for cell in header.cells[:100]]
    found = [at for at, name in enumerate(names) if _USER.fullmatch(name)]
    if not found and _coordinates(header):
        found = [at for at, name in enumerate(names) if name in ("id", "name")]
    return found[0] if found and VALUE_NAMES[0] not in names else None


def _coordinates(header: Row) -> tuple[int, int] | None:
    kinds = [(node_attribute(cell) or ("",))[0] for cell in header.cells[:100]]
    return (kinds.index("lat"), kinds.index("lon")) if {"lat", "lon"} <= set(kinds) else None


class _Nearest:
    """Finds the node nearest to a point on the globe."""

    def __init__(self, tally: Tally) -> None:
        points = known_points(tally.graph, "lat", "lon")
        self._places = np.flatnonzero(~np.isnan(points).any(axis=1))
        if not self._places.size:
            raise BadText("the map's nodes have no latitudes and longitudes; give each row a node")
        self._nodes = np.array([_on_sphere(*point) for point in points[self._places]])
        self._unplaced = len(points) - len(self._places)
        self._least = 1.0

    def place(self, lat_text: str, lon_text: str) -> int:
        lat, lon = either_mark(lat_text, "latitude"), either_mark(lon_text, "longitude")
        if abs(lat) > 90 or not -180 <= lon <= 360:
            raise BadText(f"latitude {lat:g} and longitude {lon:g} are not on the globe")
        cosines = self._nodes @ _on_sphere(lat, lon)
        best = cosines.argmax()
        self._least = min(self._least, cosines[best])
        return int(self._places[best])

    def note(self) -> str:
        far = _EARTH_KM * math.acos(max(self._least, -1.0))
        return f"put each user at the nearest node, up to {far:,.0f} km away" + (
            f", leaving out {counted(self._unplaced, 'node')} with no coordinates"
        ) * bool(self._unplaced)


def _on_sphere(lat: float, lon: float) -> tuple[float, float, float]:
    lat, lon = math.radians(lat), math.radians(lon)
    return math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)


def read(records: Records, user: int) -> Trace:
    tally, header = records.tally, records.header
    records.blocks.source.line = header.line
    taken = {user, records.service, *records.time}
    free = {at: heading(cell) for at, cell in enumerate(header.cells) if cell and at not in taken}
    point = None if "node" in free.values() else _coordinates(header)
    if not point and all(node_attribute(name) and name not in NODE_NAMES for name in free.values()):
        raise BadText("a table of users needs a column node, or the two columns lat and lon")
    placed = Rows(row for row in records.sample if len(row.cells) == len(header.cells))
    where = point or (node_column(header, placed or records.sample, free, tally),)
    nearest = _Nearest(tally) if point else None
    if unused := [header.cells[at] for at in free if at not in where]:
        tally.notes.append(f"did not use {listed(unused)}")

    def user_in(row: Row) -> tuple[int, str]:
        return records.service_in(row), clean(unguard(row.cell(user)))

    def place_in(row: Row) -> int:
        cells = [row.cell(at) for at in where]
        if all(is_absent(cell) and (nearest or not tally.knows(cell)) for cell in cells):
            return ABSENT
        if nearest:
            return nearest.place(*cells)
        return records.place(cells[0], free[where[0]] in ("label", "name"))

    counts: Counter[tuple[int, str]] = Counter()
    for row in records.survey():
        _check_shape(row, records, user, max(where))
        counts[user_in(row)] += 1
        check_limit(len(counts), MAX_USERS, "users")
    spellings: dict[tuple[int, str], str] = {}
    for service, name in counts:
        if (twin := spellings.setdefault((service, fold(name)), name)) != name:
            tally.notes.append(f"took {shown(twin)} and {shown(name)} as different users")
            break
    line = records.timeline()
    # Each user's rows go into one stretch of an array, which may lie on the disk.
    bounds = np.cumsum([0, *counts.values()]).tolist()
    cursor = dict(zip(counts, bounds, strict=False))
    rows = zeros((bounds[-1], 2), np.int32)
    for row in records:
        key = user_in(row)
        rows[cursor[key]] = line.step_of[time_in(row, records.time)], place_in(row)
        cursor[key] += 1
    if nearest:
        tally.notes.append(nearest.note())
    tracks = list(_tracks(rows, bounds, tally.notes))
    times, at = _in_steps(tracks, line, tally.notes, is_sampled=bool(point))
    services, names = zip(*counts, strict=True)
    return Trace.of_users(
        list(tally.demand), times, Users(names, services, at), list(tally.services)
    )


def _check_shape(row: Row, records: Records, user: int, last: int) -> None:
    """A row may end in empty cells, for a user who has left, but not stop before them."""
    width = len(records.header.cells)
    is_short = len(row.cells) <= last and not records.blocks.width
    if is_short or len(row.cells) > width or not row.cell(user):
        found = records.blocks.first.delimiter.join(row.cells)
        raise Incomplete(f"expected {listed(records.header.cells)}, found {shown(found)}")


def _tracks(rows: NDArray[np.int32], bounds: list[int], notes: list[str]) -> Iterator[Track]:
    torn = 0
    for start, end in pairwise(bounds):
        own = rows[start:end]
        own[:] = own[own[:, 0].argsort(kind="stable")]
        is_repeat = np.diff(own[:, 0]) == 0
        torn += int(np.count_nonzero(is_repeat & (np.diff(own[:, 1]) != 0)))
        kept = own[np.append(~is_repeat, True)]
        own[: len(kept)] = kept
        yield own[: len(kept)]
    if torn:
        notes.append(f"took the later row where a user is at two nodes at once ({torn:,} times)")


def _in_steps(
    tracks: list[Track], line: Timeline, notes: list[str], *, is_sampled: bool
) -> tuple[list[str], NDArray[np.int32]]:
    """The steps' names, and each user's place in each step.

    A table either samples where its users are, or lists only their moves. A sampled user is gone
    after its last row. Samples that each user takes by its own clock are put into common steps.
    """
    seconds, names = line.seconds, line.names
    is_sampled |= any((np.diff(track[:, 1]) == 0).any() for track in tracks)
    is_complete = all(len(track) == len(seconds) for track in tracks)
    length = None if is_complete or len(seconds) < 2 else _step_length(tracks, seconds, is_sampled)
    step_of = np.arange(len(seconds))
    if length:
        step_of = np.floor((seconds - seconds[0]) / length + 1e-6).astype(int)
        check_limit(step_of[-1] + 1, MAX_STEPS, f"steps of {line.span(length)}")
    if length and (step_of != np.arange(len(seconds))).any():
        names = [line.name_at(seconds[0] + step * length) for step in range(step_of[-1] + 1)]
        notes.append(
            f"put the {len(seconds):,} different times into {counted(len(names), 'step')} "
            f"of {line.span(length)}"
        )
    else:
        notes += line.gaps()
    at = zeros((len(names), len(tracks)), np.int32)
    everywhen = np.arange(len(names))
    for user, track in enumerate(tracks):
        steps = step_of[track[:, 0]]
        places = np.append(ABSENT, track[:, 1])[steps.searchsorted(everywhen, "right")]
        if is_sampled:
            places[steps[-1] + 1 :] = ABSENT
        at[:, user] = places
    if not is_complete:
        end = "its last row" if is_sampled else "the end, as the rows are only moves"
        notes.append(f"a user stays where it was last seen, from its first row to {end}")
    return names, at


def _step_length(
    tracks: list[Track], seconds: NDArray[np.float64], is_sampled: bool
) -> float | None:
    """``None`` where the file's own times will do as steps."""
    gaps = np.diff(seconds)
    if not is_sampled:  # a stay has to weigh as long as it lasts
        return max(float(gaps.min()), float(np.ptp(seconds)) / (100 * len(seconds)))
    own = [np.median(np.diff(seconds[track[:, 0]])) for track in tracks if len(track) > 1]
    usual = float(np.median(own)) if own else 0.0
    return usual if usual > 1.5 * np.median(gaps) else None
