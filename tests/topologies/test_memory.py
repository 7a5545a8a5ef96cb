"""A reader's memory stays within a small multiple of its file, and of the map that it gives."""

import contextlib
import gzip
import os
import random
import resource
import tracemalloc

import pytest

import topologies
from cdsma.errors import InputError
from tests.support.commands import cdsma_process
from tests.support.large_files import WASTEFUL, filled
from tests.support.sample_maps import SAMPLES
from traffic_gen.demand_files import read_demand

SIZE = 40_000
BUFFERS = 150_000
"""What reading any file takes."""
RING = topologies.load("ring:3")


def peak(read, path):
    """The most bytes that reading the file takes at once."""
    tracemalloc.start()
    try:
        with contextlib.suppress(InputError):
            read(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def cost_of_a_character(read, path, make, size):
    """The peak in bytes for each character, once a small file has loaded the reader's modules."""
    path.write_text(make(100), "utf-8")
    with contextlib.suppress(InputError):
        read(path)
    path.write_text(make(size), "utf-8")
    return (peak(read, path) - BUFFERS) / size


def demand(path):
    return read_demand(path, RING)


# Python's own parsers hold all of a row or of a JSON document as objects. The limits cap both.
UNPACKED = ("JSON", "one row", "wide", "doubled", "YAML", "Kathará", "Rocketfuel")
# So are the ends of one DOT statement, and the names in one element, up to their limits.
BY_NAME = ("DOT chain", "DOT attributes", "GML keys", "XML names", "XML attributes")


@pytest.mark.parametrize("kind", WASTEFUL)
def test_a_wasteful_file_takes_a_small_multiple_of_its_size(kind, tmp_path):
    most = 100 if kind.startswith("YAML") else 50 if kind.startswith(UNPACKED + BY_NAME) else 16

    def make(size):
        return filled(size, *WASTEFUL[kind])

    for read in (topologies.load, demand):
        assert cost_of_a_character(read, tmp_path / "file", make, SIZE) < most


FILES = sorted([*SAMPLES.glob("*.*"), *(SAMPLES.parent / "brought").iterdir()])


@pytest.mark.parametrize("sample", FILES, ids=lambda path: path.name)
def test_a_file_with_any_piece_repeated_takes_a_bounded_multiple(sample, tmp_path, count=3):
    rng, text = random.Random(sample.name), sample.read_text("utf-8")
    for _ in range(count):
        start = rng.randrange(len(text))
        piece = text[start : start + rng.choice([1, 2, 3, 8, 30])].replace("@", "#")

        def make(size, start=start, piece=piece):
            return filled(size, text[:start], piece, text[start:])

        most = 100 if sample.suffix == ".yml" else 50
        for read in (topologies.load, demand):
            cost = cost_of_a_character(read, tmp_path / sample.name, make, SIZE // 4)
            assert cost < most, (start, piece)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lambda: filled(20 * 10**6, *WASTEFUL["DOT word"]), "a word is longer than the limit of"),
        (lambda: ("ab," * 9000 + "ab\n") * 2400, "2,400 rows of up to 9,001 cells"),
    ],
    ids=["a word of 20 MB", "65 MB of wide rows"],
)
def test_under_a_cap_of_one_gigabyte_a_huge_file_gets_one_message(text, cause, tmp_path):
    (tmp_path / "map").write_bytes(gzip.compress(text().encode(), 1))
    run = cdsma_process(
        *("topo", "info", tmp_path / "map"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert cause in run.err


def test_running_out_of_memory_is_a_message_too(monkeypatch):
    def exhaust(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr("topologies.draft.Draft.link", exhaust)
    with pytest.raises(InputError, match="too large for the memory"):
        topologies.load(SAMPLES / "zoo.gml")
