"""Many rows of text, kept in little more memory than they take in their file."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import NamedTuple, overload


class Row(NamedTuple):
    line: int
    cells: list[str]
    """At least one. None holds a NUL."""

    def cell(self, column: int) -> str:
        """Empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


class Rows(Sequence[Row]):
    """Like a list of rows, but packed: as a Python string, each cell would take 60 bytes.

    A slice shares the rows' memory, and is only for reading.
    """

    def __init__(self, rows: Iterable[tuple[int, Iterable[str]]] = ()) -> None:
        self._packed = bytearray()
        self._bounds = array("I", [0])
        self._lines = array("I")
        self._part: range | None = None
        for line, cells in rows:
            self.append(line, cells)

    def append(self, line: int, cells: Iterable[str]) -> None:
        self._packed += "\0".join(cells).encode("utf-8", "replace")
        self._bounds.append(len(self._packed))
        self._lines.append(line)

    @property
    def _places(self) -> range:
        return range(len(self._lines)) if self._part is None else self._part

    def _unpack(self, place: int) -> Row:
        packed = self._packed[self._bounds[place] : self._bounds[place + 1]]
        return Row(self._lines[place], packed.decode().split("\0"))

    def __len__(self) -> int:
        return len(self._lines if self._part is None else self._part)

    def __iter__(self) -> Iterator[Row]:
        return map(self._unpack, self._places)

    @overload
    def __getitem__(self, index: int) -> Row: ...

    @overload
    def __getitem__(self, index: slice) -> "Rows": ...

    def __getitem__(self, index: int | slice) -> "Row | Rows":
        if isinstance(index, int):
            return self._unpack(self._places[index])
        part = copy(self)
        part._part = self._places[index]
        return part
