"""Files that may be too large for memory: opened as streams, and read a block at a time."""

import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from cdsma.errors import InputError
from topologies.limits import MAX_LINE
from topologies.rows import Row
from topologies.source import BadText, Source, decompressor
from topologies.tables import Table, read_table
from traffic_gen.demand_readers import Tally

_BLOCK = 2**18
"""Characters."""


class File(NamedTuple):
    """On the disk or in an archive."""

    path: Path
    open: Callable[[], IO[bytes]]

    @classmethod
    def at(cls, path: Path) -> "File":
        return cls(path, lambda: path.open("rb"))

    @contextmanager
    def unpacked(self) -> Iterator[IO[bytes]]:
        with damage_named(self.path), self.open() as stored:
            library = decompressor(self.path, stored.read(16))
            stored.seek(0)
            with library.open(stored) if library else stored as file:
                yield file

    def start(self, size: int) -> bytes:
        with self.unpacked() as file:
            return file.read(size)


@contextmanager
def damage_named(path: Path) -> Iterator[None]:
    """Turn the faults of reading and unpacking into an ``InputError``."""
    try:
        yield
    except (
        OSError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        tarfile.TarError,
        zipfile.BadZipFile,
    ) as e:
        if cause := getattr(e, "strerror", None):
            raise InputError(f"cannot read {path}: {cause}") from None
        raise InputError(f"{path} cannot be unpacked: it is cut short or damaged") from None


class Blocks:
    """A table that can be gone through several times. ``source`` follows along, for faults."""

    def __init__(
        self, source: Source, tally: Tally, file: File | None = None, encoding: str = "utf-8"
    ) -> None:
        """With no ``file``, the source has all of the text."""
        self.source, self._tally, self._file, self._encoding = source, tally, file, encoding
        self.width: int | None = None
        """As in ``Table``, of the block that is being read."""
        self.first = next(self._tables(), None) or read_table(source)  # which says what is wrong
        """The top of the table."""

    def rows(self, below: int) -> Iterator[Row]:
        """Those below this line."""
        for table in self._tables():
            for row in table.rows:
                if row.line > below:
                    self.source.line = row.line
                    yield row

    def _tables(self) -> Iterator[Table]:
        source = self.source
        for source.above, source.text in self._texts():
            if re.search(r"(?m)^(?![ \t]*([#%]|//)).*\w", source.text):
                table = read_table(source, self._tally.knows, len(self._tally.demand) ** 2 + 1)
                source.delimiter, self.width = table.delimiter, table.width
                yield table

    def _texts(self) -> Iterator[tuple[int, str]]:
        """Whole rows, each time with the number of lines above them."""
        if not self._file:
            yield 0, self.source.text
            return
        above = 0
        with self._file.unpacked() as data:
            file = io.TextIOWrapper(data, self._encoding, "surrogateescape")
            while text := self._next_block(file, above):
                yield above, text
                above += text.count("\n")

    def _next_block(self, file: IO[str], above: int) -> str:
        try:
            text = file.read(_BLOCK) + file.readline(MAX_LINE)
            # The top has to show a header and a row, and a quoted cell may span lines.
            for _ in range(100):
                if len(text) > MAX_LINE or (text.count("\n") > 2 and text.count('"') % 2 == 0):
                    break
                text += file.readline(MAX_LINE)
        except UnicodeError:
            raise BadText(f"this is not valid {self._encoding.upper()}", above + 1) from None
        text = text.replace("\ufeff", "").rstrip("\x1a")
        if odd := re.search("[\0\udc80-\udcff]", text):
            raise BadText(
                f"this line is not {self._encoding.upper()} text; save the whole file as UTF-8",
                above + text.count("\n", 0, odd.start()) + 1,
            )
        return text
