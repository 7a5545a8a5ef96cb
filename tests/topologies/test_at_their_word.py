"""No column, unit or stand-in is passed over in silence, and a refusal names its true cause."""

import io
from pathlib import Path

import openpyxl
import pytest

import topologies
from cdsma.errors import InputError
from tests.support.commands import cdsma
from tests.support.sample_maps import load_data
from traffic_gen.demand_files import read_demand

MISREAD = Path(__file__).parent / "misread"
GERMANY = topologies.load("germany50")


def data_of(case):
    """A case is a file's name or its text."""
    return case.encode() if "\n" in case else (MISREAD / case).read_bytes()


def values(graph, attribute):
    return " ".join(f"{a}-{b}:{value:g}" for a, b, value in graph.edges(data=attribute, default=0))


def sheet(rows, format):
    """A workbook whose last column has this number format."""
    book = openpyxl.Workbook()
    for number, row in enumerate(rows, 1):
        book.active.append(row)
        book.active.cell(number, len(row)).number_format = format
    book.save(file := io.BytesIO())
    return file.getvalue()


AUTO_CREATED = "h1-lan2:0 h2-lan3:0 lan2-r2:0 lan2-r3:0 lan3-r1:0 lan3-r3:0 r1-r2:0"
JSON_UNIT = '{"links": [\n{"source": "a", "target": "b", "delay": 2, "delay_unit": "s"}]}'
UNEVEN = "nodes: [a, b]\nlinks:\n- {a.ospf.cost: 5, b: {ospf: {cost: 9}}, ospf.cost: 1}\n"
DOTTED = "nodes.a.device: frr\ngroups.g: {_auto_create: true, members: [b]}\nlinks: [a-b]\n"


@pytest.mark.parametrize(
    ("case", "attribute", "expected", "note"),
    [
        ("loss-percent-cells.xlsx", "loss_percent", "a-b:2 b-c:0.5", ""),
        ("bytes-in-header.csv", "capacity_mbps", "a-b:80 b-c:160", ""),
        ("from,to,speed_GBps\na,b,1\n", "capacity_mbps", "a-b:8000", ""),
        ("from,to,bw [kbyte/s]\na,b,1000\nb,c,2 MB/s\n", "capacity_mbps", "a-b:8 b-c:16", ""),
        ("from,to,bw (Mb/s)\na,b,10\n", "capacity_mbps", "a-b:10", ""),
        ("from,to,loss (%)\na,b,0.01\n", "loss_percent", "a-b:0.01", ""),
        ("from,to,loss_fraction\na,b,0.01\n", "loss_percent", "a-b:1", ""),
        ("units-row.csv", "capacity_mbps", "a-b:10000 b-c:10000", ""),
        ("units-row.csv", "delay_ms", "a-b:0.5 b-c:0.7", ""),
        ("from,to,delay\nunit,-,[s]\na,b,2\n", "delay_ms", "a-b:2000", ""),
        ("from,to,delay\n,,-\na,b,2\n", "delay_ms", "a-b:2", ""),
        ("from,to,delay\n,,weeks\na,b,2\n", "delay_ms", "a-b:0", "column 'delay (weeks)'"),
        ("from,to,bw,unit\na,b,1,Gbps\nb,c,5,Mbps\n", "capacity_mbps", "a-b:1000 b-c:5", ""),
        ("from,to,delay,bw,delay unit\na,b,500,1,us\n", "delay_ms", "a-b:0.5", ""),
        (JSON_UNIT, "delay_ms", "a-b:2000", ""),
        ("seconds-and-bits.txt", "delay_ms", "1-2:0.02 1-3:0.02 2-3:0.02", "0.02 ms looks wrong"),
        ("seconds-and-bits.txt", "weight", "1-2:0 1-3:0 2-3:0", "2,000,000 Mbit/s looks wrong"),
        ("graph {\na -- b [length=250000] }", "length_km", "a-b:250000", "km looks wrong"),
        ("from,to,delay_ms,bw\na,b,0.02,2Tbps\n", "delay_ms", "a-b:0.02", ""),
        ("netlab-auto-create.yml", "weight", AUTO_CREATED, "2 shared segments"),
        ("netlab-interface-cost.yml", "weight", "r1-r2:50 r1-r3:0 r2-r3:10", ""),
        ("netlab-no-nodes-key.yml", "weight", "r1-r2:0 r2-r3:0", ""),
        (UNEVEN, "weight", "a-b:5", "the ends of 1 link differ"),
        (DOTTED, "weight", "a-b:0", ""),
        ("gexf-default-weight.gexf", "weight", "a-b:1 a-c:5 b-c:1", ""),
        ("*Vertices 3\n*Edges\n1 2 5\n2 3\n", "weight", "1-2:5 2-3:1", ""),
        ("pmed-repeated-link.txt", "weight", "1-2:40 1-4:10 2-3:10 3-4:10", "the last value of 1"),
        ("counted-ring.txt", "weight", "0-1:2 0-4:3 1-2:5 1-3:4 2-3:1 3-4:7", "as the counts"),
        ("nodes-sheet-first.xlsx", "capacity_mbps", "a-b:10 b-c:10", "the sheet 'Circuits'"),
        ("from,to,cost\na,b,2\nb,c,9999\n", "weight", "a-b:2 b-c:9999", "if that means no link"),
        ("from,to,cost\na,b,1\nb,c,1\na,c,0\n", "weight", "a-b:1 a-c:0 b-c:1", "weight is 0; if"),
        (",a,b,c\na,0,700,999\nb,700,0,8\nc,999,8,0\n", "weight", "a-b:700 a-c:999 b-c:8", ""),
    ],
)
def test_a_map_has_the_values_that_its_file_means(case, attribute, expected, note, tmp_path):
    graph, said = load_data(tmp_path, data_of(case))
    assert values(graph, attribute) == expected
    assert note in said if note else not said


@pytest.mark.parametrize(
    ("format", "value", "expected"),
    [('0 "Gbit/s"', 10, 10_000), ('0.0,," Mbps"', 2_500_000, 2.5), ('#,##0 "€"', 10, 10)],
)
def test_a_unit_in_a_cells_format_counts(format, value, expected, tmp_path):
    graph, _ = load_data(tmp_path, sheet([["from", "to", "bw"], ["a", "b", value]], format))
    assert graph.edges["a", "b"] == {"capacity_mbps": expected}


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("matrix-999.csv", "does 999 mean no link"),
        ("0 5 65535\n5 0 7\n65535 7 0\n", "does 65535 mean no link"),
        ("0 5 1e30\n0 7\n0\n", r"does 1e\+30 mean no link"),
        ("unit,from,to,bw,delay\nms,a,b,1,2\n", "line 1: cannot tell whose unit"),
        ("netlab-dotted-vlan-links.yml", "line 3: .*`netlab graph`"),
        ("nodes: [a, b]\n_include: [more.yml]\nlinks: [a-b]\n", "line 2: .*`netlab graph`"),
        ("nodes: [a, b]\nlinks:\n- {a: , b: , c: }\n", "line 3: cannot tell which nodes"),
        ("nodes: [a, b]\nlinks:\n- {a: , b: , bandwidth: fast}\n", "'fast' is not a number"),
        ("nodes: [a, b]\nlinks:\n- {a: *far, b: }\n", "line 3: .*aliases"),
        ("nodes: [a, b]\nlinks: [a-b]\n---\nnodes: [c]\n", "line 4: a second YAML document"),
        ("topology:\n  nodes: {a: , <<: *more}\n", "line 2: .*aliases"),
        ("sections-router-link.txt", "line 6: .*'link', alone like a section's title"),
        ("net.tntp", "this is TNTP"),
        ("pajek-open-quote.net", "line 3: the quote before 'Middle' is never closed"),
        ("from,to\na,b\nb\nb,c\n", "line 3: a link needs two nodes"),
        ('from,to\n"a,b\nb,c\n', "line 2: a quote is never closed"),
        ("1|2|-1\n2|3|0\n3|4|\n4|5|0\n", "line 3: expected AS"),
        ("NODES 3\nlabel x y\na 0 0\nb 0 0\nEDGES 0\n", "3 nodes are announced, but 2 are"),
    ],
)
def test_a_whole_file_is_refused_for_what_was_seen(case, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as refusal:
        load_data(tmp_path, data_of(case))
    assert "cut short" not in str(refusal.value)


def test_a_stand_in_is_a_weight_if_the_user_says_so():
    assert topologies.load(MISREAD / "matrix-999.csv", format="matrix").number_of_edges() == 6


def demand_of(data, folder):
    (folder / "demand").write_bytes(data)
    said = []
    demand = read_demand(folder / "demand", GERMANY, warn=said.append)
    return {GERMANY.nodes[node]["label"]: own for node, own in demand.items() if own}, "".join(said)


PEOPLE = {"Berlin": 3_600_000, "Hamburg": 1_800_000}
RATES = {"Berlin": 10_000, "Hamburg": 500}
RECORDS = """[{"id": 1, "city": "Berlin", "traffic": 10, "unit": "Gbps"},
{"id": 2, "city": "Hamburg", "traffic": 500, "unit": "Mbps"}]"""


@pytest.mark.parametrize(
    ("case", "expected", "note"),
    [
        ("demand-id-and-city.csv", {"Berlin": 36, "Hamburg": 18, "Bremen": 5}, "not use 'id'"),
        ("id,Stadt,demand\n1,Berlin,36\n2,Kiel,1\n", {"Berlin": 36, "Kiel": 1}, "each 'Stadt'"),
        ("id,city,demand\n3,Berlin,36\n", {"Berlin": 36}, "did not use 'city'"),
        ("city,hub,demand\nKiel,Hamburg,2\n", {"Kiel": 2}, "did not use 'hub'"),
        (
            "demand-unused-column.csv",
            {"Berlin": 100, "Koeln": 6},
            "took 'share of state (%)' as the demand of each 'city', and did not use 'population'",
        ),
        ("demand-unit-column.csv", RATES, ""),
        ("Berlin,10 Gbit/s\nHamburg,500Mbps\n", RATES, ""),
        ("node,demand,unit\nKiel,2,requests per second\n", {"Kiel": 2}, ""),
        ("node,demand\n,Mbit/s\nKiel,2\n", {"Kiel": 2}, ""),
        (RECORDS, RATES, "did not use 'id'"),
        ("demand-city-pop.csv", PEOPLE, "took 'pop' as the demand of each 'city'"),
        ("city,pop\nBerlin,4\nHamburg,2\n", {"Berlin": 4, "Hamburg": 2}, "took 'pop'"),
        ("demand-population.csv", PEOPLE, "did not use 'country'"),
        ("Land,Ort,Leute\nDE,Berlin,3600000\nDE,Hamburg,1800000\n", PEOPLE, "took 'Leute'"),
        ("people,land,city,id\n3600000,DE,Berlin,1\n1800000,DE,Hamburg,2\n", PEOPLE, "'people'"),
        ("Leute,Ort\n3600000,Berlin\n1800000,Hamburg\n", PEOPLE, "took 'Leute'"),
        ("city,lat,lon,people\nKiel,54.3,10.1,2\n", {"Kiel": 2}, "did not use 'lat', 'lon'"),
    ],
)
def test_demand_comes_from_the_right_columns_and_says_which(case, expected, note, tmp_path):
    demand, said = demand_of(data_of(case), tmp_path)
    assert demand == expected
    assert note in said if note else not said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "node,city,demand\n3,Berlin,1\n1,Kiel,2\n",
            "line 3: 'node' has '1' and 'city' has 'Kiel'",
        ),
        ("site,city,demand\nKiel,Berlin,1\n", "line 2: .*which are different nodes"),
        ("id,city,demand\n1,Berlin,1\n2,Kiel,2\n4,Hamborg,3\n", "line 4: .*no node 'Hamborg'"),
        ("id,city,demand\n1,Berlin,1\n2,Kil,2\n4,Hamborg,3\n", "line 3: .*no node 'Kil'"),
        ("city,area,people\nKiel,118,2\n", "line 1: .*'area', 'people' all hold numbers"),
        ("node,rate,unit\nKiel,1,pps\nUlm,1,Mbps\n", "line 3: cannot compare 'Mbps' with 'pps'"),
        ("Kiel,1 Gbps\nUlm,100\n", "line 2: '100' has no unit, unlike '1 Gbps' on line 1"),
        ("node,demand\nKiel,\nUlm,1\n", "line 2: .*write 0 for no demand$"),
        (RECORDS.replace("Mbps", "pps"), "line 2: cannot compare"),
    ],
)
def test_demand_that_could_be_read_in_two_ways_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        demand_of(text.encode(), tmp_path)


def test_quotes_around_a_scenarios_format_are_named_as_the_fault():
    run = cdsma("run", "ring:4", "--scenario", MISREAD / "format-as-text.toml")
    assert run.status == 2
    assert "without quotes: format = 1" in run.err
