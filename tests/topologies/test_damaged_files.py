"""Files that are cut short, past a limit or mangled are refused, and never with a traceback."""

import gzip
import random
import re

import networkx as nx
import pytest

import topologies
from cdsma.errors import InputError
from tests.support.sample_maps import MAP_FILES, SAMPLES, content, load_data
from topologies import limits
from traffic_gen.demand_files import read_demand

# A plain list of links that ends after a whole row is a smaller map, and nothing can tell.
CLOSED_FORMATS = [
    name for name in MAP_FILES if name not in ("as-rel.txt", "links.csv", "edges.txt")
]


@pytest.mark.parametrize("name", CLOSED_FORMATS)
def test_a_file_cut_anywhere_is_refused_with_its_line_or_has_lost_no_link(name, tmp_path):
    data = (SAMPLES / name).read_bytes()
    links = list(topologies.load(SAMPLES / name).edges)
    refused = 0
    for length in range(len(data) // 3, len(data), 3):
        try:
            graph, _ = load_data(tmp_path, data[:length], name)
        except InputError as error:
            assert re.match(rf"{re.escape(str(tmp_path / name))}, line \d+: ", str(error))
            refused += 1
        else:
            assert list(graph.edges) == links, data[:length]
    assert refused


@pytest.mark.parametrize(
    ("data", "line"),
    [
        (b"a b\nb c\nc", 3),
        (b"source,target,weight\na,b,1\nb,c,2\nc,Lon", 4),
        (b"# Nodes: 4 Edges: 3\n1 2\n2 3\n", 3),
        (b"1|2|-1\n2|3|0\n3|4|", 3),
        (b",a,b,c,d\na,0,1,0,0\nb,1,0,1,0\n", 3),
        (gzip.compress(b"a b\nb c\n")[:-6], 3),
        ("a b\nb c\n".encode("utf-16")[:-3], 2),
    ],
)
def test_a_list_that_shows_it_was_cut_is_refused(data, line, tmp_path):
    with pytest.raises(InputError, match=f"line {line}: .*(cut short|ends after)"):
        load_data(tmp_path, data)


def _group(prefix):
    return "{" + " ".join(f"{prefix}{number}" for number in range(1000)) + "}"


PAST_A_LIMIT = {
    "gzip bomb": lambda: gzip.compress(b"a b\n" * 2**18) * 1000,
    "long table": lambda: "a b\n" * (limits.MAX_LINKS + 1),
    "wide table": lambda: "a," * (limits.MAX_COLUMNS + 1),
    "long name": lambda: "a " + "b" * (limits.MAX_NAME + 1),
    "deep XML": lambda: "<graphml>" + "<graph>" * 100_000,
    "deep JSON": lambda: "[" * 100_000,
    "deep GML": lambda: "graph [ " * 100_000,
    "deep DOT": lambda: "graph " + "{" * 100_000,
    "many tags": lambda: "<graphml>" + "<a/>" * limits.MAX_PARTS,
    "many lists": lambda: "[" + "[]," * limits.MAX_PARTS,
    "DOT expansion": lambda: f"graph {{ {_group('a')} -- {_group('b')} }}",
}


@pytest.mark.parametrize("kind", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused(kind, tmp_path):
    with pytest.raises(InputError, match="the limit of"):
        load_data(tmp_path, PAST_A_LIMIT[kind]())


def test_a_file_that_is_too_large_is_refused(tmp_path):
    with (tmp_path / "map").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        topologies.load(tmp_path / "map")


@pytest.mark.parametrize("limit", ["MAX_NODES", "MAX_LINKS"])
def test_nodes_and_links_are_counted_against_their_limits(limit, monkeypatch):
    monkeypatch.setattr(f"topologies.draft.{limit}", 4)
    with pytest.raises(InputError, match="more than the limit of 4"):
        topologies.load(SAMPLES / "zoo.gml")


def test_xml_entities_are_neither_expanded_nor_fetched(tmp_path):
    (tmp_path / "other.txt").write_text("b")
    body = '<graphml><graph><edge source="a" target="&e;"/></graph></graphml>'
    for definition in ('"b"', f'SYSTEM "{(tmp_path / "other.txt").as_uri()}"'):
        with pytest.raises(InputError, match="line 2: the XML defines the entity 'e'"):
            load_data(tmp_path, f"<!DOCTYPE graphml [\n<!ENTITY e {definition}>]>{body}")


PIECES = [
    *(bytes([byte]) for byte in b"\"'\\[]{}()<>,;:|=#%&@-+. \t\n\r\x00\x1b\xa0\xff"),
    *b"null true [] {} -1 0 1e999 1e308 nan 1,5 1.000".split(),
    *b"-> -- /* &#0; \\ud800 \xc2\xb2 sep= id".split(),
    b"9" * 5000,
]


def mangle(data, rng):
    for _ in range(rng.randint(1, 4)):
        if rng.random() < 0.5:  # whole words and lines, so that the syntax often survives
            parts = re.split(rng.choice([rb"([\w.]+)", rb"(.*\n)", rb'("[^"]*")']), data)
            other = rng.choice([b"", rng.choice(parts), rng.choice(PIECES)])
            parts[rng.randrange(len(parts))] = other
            data = b"".join(parts)
        else:
            start = rng.randint(0, len(data))
            data = data[:start] + rng.choice(PIECES) + data[start + rng.choice([0, 0, 1, 8, 200]) :]
    return data


def mangled(name, count):
    rng = random.Random(name)
    data = (SAMPLES / name).read_bytes()
    return (mangle(data, rng) for _ in range(count))


@pytest.mark.parametrize("name", MAP_FILES)
def test_a_mangled_map_is_refused_or_is_a_sound_map(name, tmp_path, count=250):
    for data in mangled(name, count):
        try:
            graph, _ = load_data(tmp_path, data, name)
        except InputError as error:
            assert name in str(error)
            continue
        assert nx.is_connected(graph), data
        assert not nx.number_of_selfloops(graph), data
        topologies.write(graph, tmp_path / "again.json")
        assert content(topologies.load(tmp_path / "again.json")) == content(graph), data


@pytest.mark.parametrize(
    "name",
    ["demand.csv", "pairs.csv", "demand.json", "sndlib.txt", "sndlib.xml", "repetita.demands"],
)
def test_a_mangled_demand_is_refused_or_is_a_sound_demand(name, tmp_path, count=250):
    maps = {"sndlib": "sndlib.txt", "repetita": "repetita.graph"}
    graph = topologies.load(SAMPLES / maps.get(name.partition(".")[0], "links.csv"))
    for data in mangled(name, count):
        (tmp_path / name).write_bytes(data)
        try:
            demand = read_demand(tmp_path / name, graph)
        except InputError as error:
            assert name in str(error)
            continue
        assert list(demand) == list(graph), data
        assert 0 <= min(demand.values()) <= sum(demand.values()) < float("inf"), data
        assert any(demand.values()), data
