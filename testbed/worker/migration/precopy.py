"""The server's memory, read while it runs, so that most of its image can be sent before the pause.

Nothing rests on this copy being right or whole. A page of the image is left out only if one with
the very same bytes has been sent.
"""

import contextlib
import itertools
import mmap
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

PAGE = mmap.PAGESIZE
MOST_BYTES = 1 << 30

_LARGEST_MAPPING = 1 << 34
# The top bits of an entry of pagemap: in memory, swapped out, and backed by a file or shared.
_KIND, _PRIVATE_AND_PRESENT = np.uint64(61), 0b100


def read_pages(pid: int) -> list[bytes]:
    """The distinct private pages of a process and its descendants."""
    pages = (page for process in _tree(pid) for page in _pages_of(process))
    return list(dict.fromkeys(itertools.islice(pages, MOST_BYTES // PAGE)))


def has_system_v_memory(pid: int) -> bool:
    for process in _tree(pid):
        with contextlib.suppress(OSError):
            if b" /SYSV" in Path(f"/proc/{process}/maps").read_bytes():
                return True
    return False


def _tree(pid: int) -> Iterator[int]:
    yield pid
    with contextlib.suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from _tree(int(child))


def _pages_of(pid: int) -> Iterator[bytes]:
    with (
        contextlib.suppress(OSError),
        open(f"/proc/{pid}/pagemap", "rb", buffering=0) as pagemap,
        open(f"/proc/{pid}/mem", "rb", buffering=0) as memory,
    ):
        for row in Path(f"/proc/{pid}/maps").read_bytes().splitlines():
            span, mode, *_ = row.split()
            start, end = (int(address, 16) for address in span.split(b"-"))
            if mode not in (b"rw-p", b"r--p", b"rwxp") or end - start > _LARGEST_MAPPING:
                continue
            entries = os.pread(pagemap.fileno(), (end - start) // PAGE * 8, start // PAGE * 8)
            kinds = np.frombuffer(entries, np.uint64) >> _KIND
            with contextlib.suppress(OSError):  # It has been unmapped meanwhile.
                for number in np.flatnonzero(kinds == _PRIVATE_AND_PRESENT).tolist():
                    if len(page := os.pread(memory.fileno(), PAGE, start + number * PAGE)) == PAGE:
                        yield page
