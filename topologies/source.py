"""A user's file as text, and errors that point into it."""

import codecs
import importlib
import io
import re
import traceback
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import IO

from cdsma.errors import InputError
from topologies.limits import MAX_BYTES, MAX_LINE, MAX_PARTS

CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254", "cp1253", "cp1257", "cp850", "mac_roman"),
    *("gbk", "cp932", "cp949", "cp950"),
)
"""What a file that is not Unicode may be in, the likeliest first."""

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_COMPRESSION = ((rb"\x1f\x8b", "gzip"), (rb"BZh[1-9]1AY&SY", "bz2"), (rb"\xfd7zXZ\x00", "lzma"))
_NOT_TEXT = (
    (rb"(?s)PK\x03\x04.{26,200}\.npy", "a NumPy .npz archive: save its matrix with np.save"),
    (rb"PK\x03\x04", "a zip archive or a workbook that is not .xlsx: unpack it, or save as CSV"),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook: save it as .xlsx or CSV"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file: save its matrix with writematrix"),
    (rb"(?s).{257}ustar(\x00|  \x00)", "a tar archive: unpack it first"),
    (rb"%PDF-", "a PDF document, which holds no data that can be read here"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never loaded: save it as GraphML or CSV"),
    (rb"version https://git-lfs", "a Git LFS pointer: fetch the real file with `git lfs pull`"),
    (rb"(?i)\s*<(?:!doctype html|html)\b", "a web page: download the raw file instead"),
)
_PIECE = 2**16
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding\s*=\s*[\"']([\w.-]{1,40})[\"']")


class BadText(Exception):
    """A fault in a file. ``Source.reading`` adds the file's name and the line."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class Incomplete(BadText):
    """A line that lacks a part. Only if the file stops within it may the file be cut short."""


def ambiguous(seen: str, line: int | None = None, **readings: str) -> BadText:
    """For a file that fits several formats: ``readings`` says what each would make of it."""
    ways = ", or ".join(f"--format {name} for {what}" for name, what in readings.items())
    return BadText(f"{seen}, which can be read in two ways; add {ways}", line)


def check_limit(count: int, limit: int, what: str, line: int | None = None) -> None:
    if count > limit:
        raise BadText(f"the file has more than the limit of {limit:,} {what}", line)


@contextmanager
def within_memory(path: str | PathLike[str]) -> Iterator[None]:
    """For a process with a cap on its memory: a file within the limits may still be too large."""
    try:
        yield
    except MemoryError as fault:
        traceback.clear_frames(fault.__traceback__)  # they hold all that was read
        raise InputError(f"{path} is too large for the memory that this process may use") from None


@dataclass
class Source:
    """The text of a file, with the line that its reader has reached."""

    path: Path
    text: str
    """Every line ends in a plain newline, but perhaps the last."""
    code_page: str | None = None
    """The encoding, if it had to be guessed."""
    notes: list[str] = field(default_factory=list)
    """What was assumed or left out, for the user to see."""
    line: int = 1
    delimiter: str | None = None
    """Of a table that was made from a workbook or an array."""
    sheet: str | None = None
    """The title of a workbook's sheet."""
    above: int = 0
    """The lines before ``text``, for a table that is read in parts."""

    @property
    def name(self) -> str:
        """The file's name without a compression suffix."""
        return re.sub(r"(?i)\.(gz|bz2|xz)$", "", self.path.name)

    @property
    def last_line(self) -> int:
        return self.text.rstrip().count("\n") + 1

    def lines(self, comment: str | tuple[str, ...] = "#") -> Iterator[str]:
        """The stripped lines that are neither empty nor comments. ``line`` follows along."""
        check_limit(self.text.count("\n"), MAX_PARTS, "lines", MAX_PARTS + 1)
        for number, match in enumerate(re.finditer(".*\n?", self.text), 1):
            check_limit(match.end() - match.start(), MAX_LINE, "characters in a line", number)
            text = match[0].strip()
            if text and not text.startswith(comment):
                self.line = number
                yield text

    def head(self, comment: tuple[str, ...], width: int) -> list[str]:
        """The starts of the first 200 of ``lines``: enough to tell a format by."""
        found = (match[0] for match in re.compile(r"\S.*").finditer(self.text, 0, 4 * MAX_LINE))
        kept = (line[:width].rstrip() for line in found if not line.startswith(comment))
        return list(islice(kept, 200))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn a ``BadText`` into an ``InputError`` that names this file and the line."""
        try:
            yield
        except BadText as fault:
            place = f"sheet {shown(self.sheet)}, row" if self.sheet else "line"
            line = fault.line or self.line
            is_cut = isinstance(fault, Incomplete) and line > self.above + self.text.count("\n")
            cause = f"{fault}{'; is the file cut short?' * is_cut}"
            raise InputError(f"{self.path}, {place} {line}: {cause}") from None

    def in_code_page(self, code_page: str) -> "Source":
        """The same file under another guess at its encoding."""
        data = self.text.encode(self.code_page or "utf-8", "replace")
        return Source(self.path, data.decode(code_page, "replace"), code_page)


def shown(value: object) -> str:
    """A piece of a user's file, made short and printable for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(values: Sequence[object]) -> str:
    """The first few of several such pieces."""
    return ", ".join(map(shown, values[:5])) + ", ..." * (len(values) > 5)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def open_source(path: str | PathLike[str]) -> Source:
    """Read, decompress and decode a file, going by its content alone."""
    path = Path(path)
    return decode(path, read_bytes(path))


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def is_array(data: bytes) -> bool:
    return data.startswith(b"\x93NUMPY")


def decode(path: Path, data: bytes) -> Source:
    for signature, what in _NOT_TEXT:
        if re.match(signature, data[:512]):
            raise InputError(f"{path} is {what}")
    encoding = marked_encoding(data)
    guess = None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as fault:
        if encoding or (fault.reason == "unexpected end of data" and _has_utf8(data)):
            line = data[: fault.start].decode(encoding or "utf-8", "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: this is not valid {(encoding or 'utf-8').upper()}; "
                "the file is cut short or damaged"
            ) from None
        text, guess = _decode_legacy(path, data)
    # A mark turns up mid-file where two files were joined; DOS ends a file with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\0\n", "\n")  # a C string's end, written out with its line
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: this is not text; the file is binary or damaged")
    if not text or text.isspace():
        raise InputError(f"{path}, line 1: the file is empty")
    source = Source(path, text, guess)
    if guess:
        first = next((found.start() for found in re.finditer(r"[^\x00-\x7f]", text)), 0)
        words = re.findall(r'[^ \t\n,;"<>|]+', text[max(0, first - 60) : first + 60])
        word = next((word for word in words if not word.isascii()), "a name")
        source.notes.append(
            f"not UTF-8, so read as {guess} (if {shown(word)} is wrong, save it as UTF-8)"
        )
    return source


def read_bytes(path: Path, opener: Callable[[], IO[bytes]] | None = None) -> bytes:
    """The file's content, decompressed. ``opener`` is for a file in an archive."""
    too_large = f"the limit of {MAX_BYTES // 2**20} MiB"
    try:
        with opener() if opener else path.open("rb") as file:
            # One large read would take the memory of the limit, whatever the file's size.
            data = b"".join(islice(iter(lambda: file.read(_PIECE), b""), MAX_BYTES // _PIECE + 1))
    except OSError as fault:
        raise InputError(f"cannot read {path}: {fault.strerror or fault}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {too_large}")
    if library := decompressor(path, data):
        data = _decompress(path, data, library)
        if len(data) > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than {too_large}")
    return data


def decompressor(path: Path, start: bytes) -> ModuleType | None:
    """The module that opens a file which starts like this, if it is compressed."""
    kind = next((kind for signature, kind in _COMPRESSION if re.match(signature, start)), None)
    try:
        return importlib.import_module(kind) if kind else None
    except ImportError:
        raise InputError(f"{path}: this Python has no {kind} module; unpack the file") from None


def _decompress(path: Path, data: bytes, library: ModuleType) -> bytes:
    unpacked = bytearray()
    try:
        with library.open(io.BytesIO(data)) as file:
            while len(unpacked) <= MAX_BYTES and (piece := file.read1(_PIECE)):
                unpacked += piece
    except (EOFError, OSError, zlib.error, getattr(library, "LZMAError", OSError)):
        line = unpacked.count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: the compressed file is cut short or damaged"
        ) from None
    return bytes(unpacked)


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high byte of each ASCII character is zero.
    head = data[:512]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _has_utf8(data: bytes) -> bool:
    """Whether some letter of the file's start is plainly written in UTF-8."""
    return bool(re.search(rb"[A-Za-z][\xc3-\xc5][\x80-\xbf]", data[: 2**20]))


def _decode_legacy(path: Path, data: bytes) -> tuple[str, str | None]:
    """The text of a file that is not UTF-8, and the code page if it had to be guessed."""
    if declared := _DECLARED.match(data):
        try:
            return data.decode(declared[1].decode()), None
        except (LookupError, ValueError):
            pass  # editors save in a code page and leave the declaration as it was
    if _has_utf8(data):
        text = data.decode("utf-8", "replace")
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path}, line {line}: this line is in another encoding than the rest; "
            "save the whole file as UTF-8"
        )
    words = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", data[: 2**20]) if max(word) > 127]
    for code_page in sorted(CODE_PAGES, key=lambda page: _odd_words(words[:1000], page)):
        try:
            return data.decode(code_page), code_page
        except UnicodeDecodeError:
            continue
    raise AssertionError("cp850 decodes any bytes")


def _odd_words(words: list[bytes], code_page: str) -> int:
    """How many of the words look like no language's when they are read in this code page."""
    odd = 0
    for word in words:
        text = word.decode(code_page, "replace").strip("“”‘’«»–—…°€£©®\xa0").replace("’", "")
        if len(text) < 2:
            continue
        latin = all(letter < "\u0250" for letter in text)
        has_ascii = any(letter.isascii() for letter in text)
        natural_case = text.isupper() or text[1:] == text[1:].lower()
        odd += not (text.isalpha() and natural_case and latin == has_ascii)
    return odd
