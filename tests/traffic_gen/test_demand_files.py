"""Demand files give the right numbers, or a refusal with the file and the line."""

import json

import networkx as nx
import pytest

import topologies
from cdsma.errors import InputError
from tests.support.commands import cdsma
from tests.support.maps import shared_map
from tests.support.sample_maps import AWKWARD_NAMES, SAMPLES
from topologies import catalogue
from traffic_gen.demand_files import map_demand, read_demand, read_demands, write_demand

EXPECTED = {"0": 1234.5, "1": 0, "2": 7, "3": 0, "4": 0}


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as the demand of Köln, Liège, Zürich, Le_Havre and Chur (0 to 4)."""
    sample = topologies.load(SAMPLES / "repetita.graph")

    def read(data, graph=sample, **options):
        (tmp_path / "demand").write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_demand(tmp_path / "demand", graph, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0,1234.5\n2,7",
        "node,demand\r\nKöln,1234.5\r\nZürich,7\r\nLe Havre,0\r\n",
        "May;2024\n\n;;\nNODE ; Demand (req/s)\n köln ; 1.234,5\n;\nZURICH;7\nTotal;1241,5\n",
        "Demands 2024\nnode,demand\n0,1234.5\n2,7\n",
        "Stadt;Bedarf\nKöln;1 234,50\nZürich;7\n",
        'Köln,"1,234.5"\nZürich,7\n',
        "# typed\nKöln 1234.5\nZürich   7  # a guess\n",
        "Köln 1234,5\nZürich 7\n",
        "Köln\t1,2345E+03\nZürich\t7\n",
        ",country,demand,name\n0,DE,1234.5,Köln\n1,CH,7,Zürich\n",
        ",node,demand\n,0.0,1234.5%\n,2.0,7 %\n",
        "source,target,demand\nKöln,Chur,1200\nKöln,Liège,34.5\nZürich,Köln,7\n",
        "Mbps;To;From\n1200;Chur;Köln\n34,5;Liège;Köln\n7;Köln;Zürich\n",
        "Matrix\n;Köln;Zürich;Chur;Sum\nKöln;-;34,5;1200;1234,5\nZürich;7;;;7\nChur;0;0;0;0\n",
        "time,node,demand\n0,Köln,1234\n0,Zürich,14\n1,Köln,1235\n",
        "service,node,demand\nweb,Köln,1234\ndb,Köln,0.5\ndb,Zürich,7\n",
        '{"Köln": 1234.5, "2": "7"}',
        '{"format": 1, "demand": {"0": 1234.5, "2": 7}}',
        '[{"Node": 0, "Demand": 1234.5}, ["Zürich", 7]]',
        '{"demands": [{"src": 0, "dst": 4, "bw": 1234.5}, [2, 0, 7]]}',
        '{"graph": {"demands": {"0": {"4": 1200, "1": 34.5}, "2": {"0": 7}}}, "nodes": []}',
    ],
)
def test_every_layout_gives_the_same_demand(text, read):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252", "cp850", "mac_roman"):
        assert read(text.encode(encoding)) == EXPECTED, encoding


@pytest.mark.parametrize("name", ["sndlib.txt", "sndlib.xml", "repetita.demands"])
def test_in_a_traffic_matrix_a_node_demands_what_it_sends(name, read):
    assert read((SAMPLES / name).read_bytes()) == EXPECTED


def test_a_real_repetita_matrix_adds_up():
    graph = topologies.load(shared_map("repetita/Abilene.graph"))
    assert sum(read_demand(shared_map("repetita/Abilene.0000.demands"), graph).values()) == 59063946


def test_sndlib_names_that_are_numbers_are_not_taken_for_catalogue_ids(read):
    graph = topologies.load("sndlib/di-yuan")
    demand = read("DEMANDS (\n D ( 2 3 ) 1 5.0 UNLIMITED\n)\n", graph)
    assert [graph.nodes[node]["label"] for node in graph if demand[node]] == ["2", "3"]


@pytest.mark.parametrize(("city", "code_page"), [("Łódź", "cp1250"), ("東京", "cp932")])
def test_the_code_page_is_the_one_that_gives_the_maps_names(city, code_page, read):
    assert read(f"{city};3\n".encode(code_page), nx.Graph([(city, "b")])) == {city: 3, "b": 0}


@pytest.mark.parametrize(
    "text",
    [
        "node,Service,users\nb,web,3\na,db,1\nb,db,2\na,idle,0\n",
        "service,from,to,demand\nweb,b,a,3\nidle,a,b,0\ndb,a,b,1\ndb,b,a,2\n",
        json.dumps(
            [
                {"service": service, "node": node, "demand": demand}
                for service, node, demand in [
                    ("web", "b", 3),
                    ("db", "a", 1),
                    ("db", "b", 2),
                    ("idle", "a", 0),
                ]
            ]
        ),
    ],
)
def test_a_service_column_names_services_and_gives_their_demand(text, tmp_path):
    graph, path, said = nx.path_graph("ab"), tmp_path / "demand", []
    path.write_text(text)
    demands = read_demands(path, graph, warn=said.append)
    assert list(demands.items()) == [("web", {"a": 0, "b": 3}), ("db", {"a": 1, "b": 2})]
    assert "left out the service 'idle'" in said[0]
    path.write_text("a,1\n")
    assert read_demands(path, graph) == {"": {"a": 1, "b": 0}}


def test_a_simulation_takes_its_services_from_the_table(tmp_path):
    (tmp_path / "d.csv").write_text("service,node,demand\nweb,0,3\ndb,4,1\n")
    run = cdsma("simulate", "ring:9", "--demand", tmp_path / "d.csv", "--start", "2", "--json")
    assert [(own["name"], own["final"]) for own in run.json()["services"]] == [
        ("web", "0"),
        ("db", "4"),
    ]


def test_a_guessed_heading_is_mentioned(read):
    said = []
    read("Stadt,Bedarf\nKöln,1\n", warn=said.append)
    assert "took line 1, 'Stadt Bedarf', as a heading" in said[0]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("node,demand\n0,1\n\nZurch,2\n", 4, "no node 'Zurch'; did you mean 'Zürich'"),
        ("Paris,2\n0,1\n", 1, "no node 'Paris'"),
        ("node,demand\nParis,many\n0,1\n", 2, "'many' is not a number"),
        ("0,many\n1,2\n", 1, "'many' is not a number"),
        ("0,1\n1,-2\n", 2, "'-2' is negative"),
        ("0,1\n1,nan\n", 2, "'nan' is not a number"),
        ("0,1\n1,1e999\n", 2, "'1e999' is not a number"),
        ("0,1e308\n1,1e308\n", 2, "too large"),
        ("node,demand\n0,0\n1,0.0\n", 3, "every demand is zero"),
        ("node,demand\n", 1, "no rows"),
        ("0,1\n1,2\n2,", 3, "cut short"),
        ("0,1\nKöln,2\n", 2, "listed twice, once as '0'"),
        ("node,demand\n0,1,5\n", 2, "has 3 cells, not 2"),
        ("0,1,5\n1,2,5\n", 1, "has 3 cells, not 2"),
        ("0;1\n1;1.500\n", 2, "'1.500' is ambiguous"),
        ("0,50%\n1,0.5\n", 2, "no % sign"),
        ("0,1\n1,2\nTotal,9\n", 3, "add up to 3"),
        ("node,demand 2023,demand 2024\n0,1,2\n", 1, "both .* could be the demand"),
        ("Ort,Mai,Juni\n0,1,2\n", 1, "cannot tell which columns"),
        ("from,to,demand\n0,1,1\n0,9,1\n", 3, "no node '9'"),
        (",0,1,2\n0,0,1,1\n1,1,0,1\n", 3, "cut short"),
        ('{"0": 1,\n"9": 2}', 2, "no node '9'"),
        ('{"0": 1,\n"1": true}', 2, "not a number"),
        ('{"0": 1,\n"0": 2}', 2, "'0' is given twice"),
        ('{"0": {"1": 1,\n"2": -1}}', 2, "negative"),
        ('{"0": 1,\n"1": ', 2, "cut short"),
        ('{"format": 2, "demand": {"0": 1}}', 1, "upgrade"),
        ("DEMANDS 2\nlabel src dest bw\nd 0 1 5\n", 3, "cut short"),
        ("DEMANDS 1\nlabel src dest bw\nd 0 1 -5\n", 3, "negative"),
        ("DEMANDS (\n D ( Köln Bonn ) 1 5 UNLIMITED\n)\n", 2, "no node 'Bonn'"),
        ("DEMANDS (\n D ( Köln Chur ) 1 5 UNLIMITED\n", 2, "cut short"),
        ("service,node,demand\nweb,0,1\n,1,1\n", 3, "names no service"),
        ("service,node,demand\nweb,0,1\nWeb,1,1\n", 3, "also spelt 'web'"),
        ("service,node,demand\nweb,0,1\nweb,0,1\n", 3, "listed twice"),
        ("service,node,demand\n" + "".join(f"s{n},0,1\n" for n in range(65)), 66, "64 services"),
        ("graph { a -- b }", 1, "not a demand file"),
    ],
)
def test_bad_demand_is_refused_with_the_file_and_the_line(text, line, cause, read):
    with pytest.raises(InputError, match=f"/demand, line {line}: .*{cause}"):
        read(text)


@pytest.mark.parametrize("first", [*AWKWARD_NAMES, "node", "demand", "Total", "'=1+2", "-1", "%"])
def test_written_demand_reads_back_exactly_and_holds_no_formula(first, tmp_path):
    graph = nx.path_graph(dict.fromkeys([first, *AWKWARD_NAMES, "format", "demand"]))
    demand = {node: 1 / (8 + index) for index, node in enumerate(graph)}
    write_demand(demand, tmp_path / "out.csv")
    assert read_demand(tmp_path / "out.csv", graph) == demand
    rows = (tmp_path / "out.csv").read_text("utf-8").splitlines()
    assert not any(row.lstrip('"').startswith(tuple("=+-@")) for row in rows)
    (tmp_path / "out.json").write_text(json.dumps({"format": 1, "demand": demand}))
    assert read_demand(tmp_path / "out.json", graph) == demand


def test_a_map_brings_its_own_matrix():
    assert map_demand(topologies.load(SAMPLES / "sndlib.xml"))["Köln"] == 1234.5
    graph = topologies.load("sndlib/polska")
    rows = json.loads(catalogue.path_of("sndlib/polska").read_text())["graph"]["demands"]
    assert map_demand(graph)["0"] == sum(rows["0"].values())
    with pytest.raises(InputError, match="comes with no demand"):
        map_demand(topologies.load("geant2012"))
