"""Files in the shapes that users bring are read rightly, or refused for their true cause."""

import io
import json
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest

import topologies
from cdsma.errors import InputError
from tests.support.sample_maps import SAMPLES, content, load_data
from topologies.readers.formats import FORMATS

BROUGHT = Path(__file__).parent / "brought"


def links(graph, attribute=None):
    """Such as ``a-b b-c``, or with an attribute ``a-b:5 b-c:7``."""
    return " ".join(
        f"{a}-{b}" + (f":{own[attribute]:g}" if attribute else "")
        for a, b, own in graph.edges.data()
    )


@pytest.mark.parametrize(
    ("name", "format", "attribute", "expected"),
    [
        ("count-line.txt", "counted", None, "1-2 1-3 1-4 2-3 3-4"),
        ("pmed.txt", "counted", "weight", "1-2:30 1-3:31 1-4:28 2-3:46 3-4:10"),
        ("inet.txt", "inet", "weight", "0-1:80 1-2:47 2-3:80"),
        ("link-id-column.csv", "edges", "length_km", "1-2:100 1-3:200 2-3:150 3-4:150"),
        ("upper-triangle.txt", "matrix", None, "0-1 0-3 1-2 2-3"),
        ("pandas-noindex.csv", "matrix", None, "0-1 0-3 1-2 2-3"),
        ("ones-diagonal.csv", "matrix", None, "0-1 0-3 1-2 2-3"),
        ("inf-matrix.txt", "matrix", "weight", "0-1:5 0-3:2 1-2:3 2-3:4"),
        ("commented-header.txt", "edges", "delay_ms", "a-b:5 b-c:7"),
        ("ospf-column.csv", "edges", "weight", "a-b:10 b-c:20"),
        ("miniedit.mn", "json", "delay_ms", "h1-s1:1 s1-s2:20"),
        ("miniedit.mn", "json", "capacity_mbps", "h1-s1:100 s1-s2:10"),
        ("pajek.net", "pajek", None, "a-b b-c"),
        ("g.gexf", "gexf", None, "a-b"),
        ("yed.tgf", "tgf", None, "1-2 2-3"),
        ("nx.adjlist", "adjlist", None, "0-1 0-2 0-3 1-2 2-3"),
        ("netlab.yml", "netlab", None, "r1-r2 r2-r3"),
        ("t.clab.yml", "containerlab", None, "r1-r2"),
        ("lab.conf", "kathara", None, "r1-r2 r2-r3"),
        ("p.gns3", "json", None, "R1-R2"),
        ("aslinks.txt", "as-links", None, "64500-64501 64501-64502"),
    ],
)
def test_a_brought_file_gives_its_links(name, format, attribute, expected, tmp_path):
    graph = topologies.load(BROUGHT / name)
    assert links(graph, attribute) == expected
    assert graph.graph["dropped_nodes"] == 0
    data = (BROUGHT / name).read_bytes()
    assert content(load_data(tmp_path, data, format=format)[0]) == content(graph)
    if name != "nx.adjlist":  # only its suffix tells
        assert content(load_data(tmp_path, data)[0]) == content(graph)


def test_positions_and_labels_are_kept():
    assert topologies.load(BROUGHT / "inet.txt").nodes["2"] == {"x": 130, "y": 640}
    assert topologies.load(BROUGHT / "miniedit.mn").nodes["s2"] == {"x": 170, "y": -20}
    assert topologies.load(BROUGHT / "yed.tgf").nodes["3"] == {"label": "Bodo"}


def test_a_header_that_names_one_end_is_refused():
    with pytest.raises(InputError, match=r"line 1: .*no target column"):
        topologies.load(BROUGHT / "no-target.csv")


GEXF = """<gexf xmlns:viz="v"><graph defaultedgetype="directed">
<attributes class="edge"><attribute id="0" title="latency"><default>9</default></attribute>
</attributes><nodes><node id="a"><viz:position x="1" y="2"/><nodes><node id="c"/></nodes></node>
<node id="b"/></nodes><edges><edge source="a" target="b"><attvalues><attvalue for="0" value="4"/>
</attvalues></edge><edge source="b" target="c"/></edges></graph></gexf>"""
TOTEM = """<domain ASID="1"><info><units><unit type="bandwidth" value="kbps"/></units></info>
<topology><nodes><node id="a"/><node id="b"/></nodes><links><link id="1"><from node="a"/>
<to node="b"/><bw>2500</bw></link></links></topology>
<igp><links><link id="1"><static><metric>7</metric></static></link></links></igp></domain>"""
NETLAB = """nodes: {a: , b: , c: {device: frr}}
links:
- {a: , b: , bandwidth: 2000000}
- {interfaces: [b, node: c], bandwidth: 5000000}
- c
"""
CONTAINERLAB = """topology:
  nodes: {a: &same {kind: linux}, b: *same, "no": *same}
  links:
  - endpoints: [a:e1, b:e1]
  - {type: veth, endpoints: [{node: b, interface: e2}, {node: no, interface: e1}]}
  - endpoints: [a:e2, host:veth0]
"""
MATRIX_MARKET = "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n"


@pytest.mark.parametrize(
    ("text", "attribute", "expected", "note"),
    [
        ("3 3\n0 1\n1 2\n2 0\n", None, "0-1 0-2 1-2", "as the counts"),
        ("6 2\n0 1 5\n1 2 7\n", "weight", "0-1:5 1-2:7", "only 3 of the 6 nodes"),
        ("3 2\n1 2 4\n2 1 4\n2 3 5\n3 2 5\n", "weight", "1-2:4 2-3:5", "as the counts"),
        ("nodes 3\nlinks 2\n1 2\n2 3\n", None, "1-2 2-3", "skipped 2 lines"),
        ("3 3\n0 5 0\n5 0 7\n0 7 0\n", "weight", "0-1:5 1-2:7", "skipped 1 line"),
        (",ö,b,c\no\u0308,0,5,0\nb,5,0,7\nc,0,7,0\n", "weight", "b-c:7 b-ö:5", ""),
        ("u,v,delay\n1,2,10ms\n2,3,5ms\n1,3,5ms\n", None, "1-2 1-3 2-3", ""),
        ("from,to\n1,2\nNaN,2\n", None, "1-2 2-NaN", "'NaN' as a node's name"),
        (MATRIX_MARKET, None, "1-2 2-3", "as the counts"),
        ("0\n5 0\n0 7 0\n", "weight", "0-1:5 1-2:7", ""),
        ("0 5 0\n0 7\n0\n", "weight", "0-1:5 1-2:7", ""),
        ("x a b c\na 0 5 0\nb 0 7\nc 0\n", "weight", "a-b:5 b-c:7", ""),
        ("3\n0 5 -1\n5 0 7\n-1 7 0\n", "weight", "0-1:5 1-2:7", "took -1 as no link"),
        (",a,b,c\nc,0,7,0\na,0,5,0\nb,5,0,7\n", "weight", "a-b:5 b-c:7", ""),
        ("# a,b,c\n0,5,0\n5,0,7\n0,7,0\n", "weight", "a-b:5 b-c:7", "from the comment"),
        ("0 5 6 7\n5 0 8 9\n6 8 0 4\n7 9 4 0\n", None, "0-1 0-2 0-3 1-2 1-3 2-3", "every other"),
        ("# Format: <to> <from> <delay (us)>\na b 500\n", "delay_ms", "a-b:0.5", ""),
        ("% id u v bw\n1 a b 5\n2 b c 7\n", "capacity_mbps", "a-b:5 b-c:7", "'id'"),
        ("# the delay of each link\na b 5\n", "weight", "a-b:5", "a comment speaks of 'delay'"),
        ("from,to\n1,2.0\n2,3.0\n1,3.0\n", None, "1-2.0 1-3.0 2-3.0", "'2' and '2.0'"),
        ("Nr;Anfang;Ende\n1;5;6\n2;6;7\n", None, "5-6 6-7", "'Nr'"),
        ("a,b,5\nb,c,\na,c,2\n", None, "a-b a-c b-c", "absent in 1 row"),
        ("*Vertices 4\n*Arcslist\n1 2 3\n*Edges\n3 2 5\n", None, "1-2 1-3 2-3", "dropped 1 node"),
        ('*Vertices 2\n1 "a b"\n2 "a b"\n*Matrix\n0 4\n4 0\n', "weight", "1-2:4", ""),
        (GEXF, "delay_ms", "a-b:4 b-c:9", ""),
        (TOTEM, "capacity_mbps", "a-b:2.5", ""),
        (TOTEM, "weight", "a-b:7", ""),
        (NETLAB, "capacity_mbps", "a-b:2 b-c:5", "1 link with only one device"),
        (CONTAINERLAB, None, "a-b b-no", "1 link with only one device"),
        (
            'LAB_NAME=x\na[0]="N"\nb[0]=N/00:00:00:00:00:01\nc[0]=N\nc[image]=frr\n',
            None,
            "a-N b-N c-N",
            "1 shared segment",
        ),
    ],
)
def test_other_spellings(text, attribute, expected, note, tmp_path):
    graph, said = load_data(tmp_path, text)
    assert links(graph, attribute) == expected
    assert note in said


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("3 2\n0 1\n1 2\n", {"counted": "0-1 1-2", "edges": "0-1 1-2 2-3"}),
        ("0 1 2\n2 0 1\n1 3 0\n", {"matrix": "0-1 0-2 1-2", "edges": "0-1 0-2 1-3"}),
        ("0 1 3\n1 0 2\n2 1 3\n3 0 2\n", {"adjlist": "0-1 0-3 1-2 2-3", "edges": "0-1 0-3 1-2"}),
        ("1 2\n2 3\n3 1\n#\n1 3\n", {"tgf": "1-3", "edges": "1-2 1-3 2-3"}),
        ("5 4\n1 2\n2 3\n3 4\n4 1\n1 3\n", {"edges": "1-2 1-3 1-4 2-3 3-4 4-5"}),
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", {"counted": "1-3"}),
        ("a b 1\nb c\na c 2\n", {"edges": "a-b a-c b-c"}),
        ("a b\nc d\ne f\ng h\nh i\n", {"edges": "g-h h-i"}),
    ],
)
def test_format_settles_what_is_ambiguous(text, readings, tmp_path):
    with pytest.raises(InputError) as refusal:
        load_data(tmp_path, text)
    for format, expected in readings.items():
        assert f"--format {format}" in str(refusal.value)
        assert links(load_data(tmp_path, text, format=format)[0]) == expected


@pytest.mark.parametrize(
    ("text", "ends", "expected"),
    [
        ("1 1 2\n2 1 3\n3 2 3\n4 3 4\n", "2,3", "1-2 1-3 2-3 3-4"),
        ("a -> b\nb -> c\n", ("1", "3"), "a-b b-c"),
        ("L1 a b\nL2 b c\n", (2, 3), "a-b b-c"),
        (
            "Kabel,Typ,Hier,Dort\nk1,x,a,b\nk2,x,b,c\nk3,x,c,a\nk4,x,c,d\n",
            "hier,DORT",
            "a-b a-c b-c c-d",
        ),
        ("from,to\nto,mi\nmi,rm\n", "from,to", "mi-rm mi-to"),
    ],
)
def test_ends_settle_which_columns_are_the_nodes(text, ends, expected, tmp_path):
    with pytest.raises(InputError, match="--ends"):
        load_data(tmp_path, text)
    assert links(load_data(tmp_path, text, ends=ends)[0]) == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"format": "csv"}, "no --format 'csv'; choose from edges, "),
        ({"ends": "source"}, "two different columns"),
        ({"ends": "0,1"}, "counted from 1"),
        ({"ends": "a,b"}, "no header above the links has both; the first row is 'source,target"),
        ({"ends": "1,9"}, "line 2: a link needs two nodes"),
        ({"ends": "1,2", "format": "gml"}, "--ends is for a table of links"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        topologies.load(SAMPLES / "links.csv", **options)
    with pytest.raises(InputError, match="are for a map in a file"):
        topologies.load("ring:4", **options)


@pytest.mark.parametrize("format", FORMATS)
def test_a_wrong_format_gives_a_map_or_a_message(format):
    refusals = []
    for path in [*BROUGHT.iterdir(), *SAMPLES.glob("*.*")]:
        try:
            assert nx.is_connected(topologies.load(path, format=format))
        except InputError as error:
            refusals.append(path.name in str(error))
    assert refusals
    assert all(refusals)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("4 5\n1 2 3\n2 3 4\n", "announces 5 links, but 2 are listed; is the file cut short"),
        ("4 3\n0 7 2\n1 4 9\n2 1 6\n3 8 3\n0 1 8\n", "announces 7 nodes and links, but 5"),
        (
            "0 10.5 20.5\n1 11.5 21.5\n2 12.5 22.5\n3 13.5 23.5\n",
            "of its 4 rows, 3 would be cut off",
        ),
        ("0 1 0 0 1 0 0\n1 0 1 0 0 0 0\n", "2 rows of up to 7 cells with no header"),
        ("0 1 2 3\n1 0 1 0\n2 1 0 1\n3 0 1 0\n", "may be the nodes' names, or the first node's"),
        ("0 1 0 1\n1 0 l 0\n0 1 0 1\n1 0 1 0\n", "line 2: .*square.*'l' is no number"),
        (",a,b,c\nA,0,5,1\nb,5,0,7\nc,1,7,0\n", "line 2: .*matrix, but no column is called 'A'"),
        ("x,a,b,c\na,0,5,1\nb,5,0,7\nd,1,7,0\n", "line 4: .*no column is called 'd'"),
        (",a,b,c\na,0,5,1\nb,5,0,7\n", "line 3: the matrix has fewer rows than columns"),
        ("c,b,a\n1,5,0,a\n7,0,5,b\n0,7,1,c\n", "names in the first column, not the last"),
        ("1,1,1,0\n0,1,1,1\n1,0,1,1\n", "1 would join a node to itself"),
        ("from,to\na,b\n#REF!,c\n", "line 3: '#REF!' is a spreadsheet's error"),
        ("[net]\nfirst = a\nsecond = b\n", "does not look like a node's name"),
        ("network Net\n{\n  submodules:\n    a: Node;\n}\n", "NED.*write a row a,b"),
        ("set ns [new Simulator]\n$ns duplex-link $a $b 1Mb 2ms DropTail\n", "ns-2"),
        ("p edge 2 1\ne 1 2\n", "DIMACS.*--ends 2,3"),
        ("version: 3\nservices:\n  web: nginx\n", "YAML, but neither"),
        ("plugin: [fabric]\nnodes: [a, b]\nlinks: [a-b]\n", "`netlab graph`"),
        ("nodes: [a, b]\nlinks:\n- a-b\n- group: core\n", "line 4: .*`netlab graph`"),
        ("topology:\n  nodes:\n{{ range . }}\n    a: [\n", "not valid YAML.*template"),
        ((BROUGHT / "totem.xml").read_text(), "TOTEM traffic matrix: give it as --demand"),
    ],
)
def test_what_is_no_list_of_links_is_refused_with_what_was_seen(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_data(tmp_path, text)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook_is_read_from_its_sheet_of_links(tmp_path):
    rows = [["Our backbone"], [], ["From", "To", "Delay (ms)"], ["a, b", 7, 1.234], [7, "c", 2]]
    graph, said = load_data(tmp_path, workbook(Nodes=[["name"], ["a"]], Links=rows))
    assert links(graph, "delay_ms") == "7-a, b:1.234 7-c:2"
    assert "read only the sheet 'Links', of 2" in said
    assert content(load_data(tmp_path, workbook(Cover=[["May"]], Data=rows))[0]) == content(graph)


def test_a_faulty_workbook_is_refused_with_its_cause(tmp_path):
    header = ["source", "target", "weight"]
    whole = workbook(Map=[header, ["a", "b", 1]])
    with zipfile.ZipFile(entities := io.BytesIO(whole), "a") as archive:
        archive.writestr("xl/more.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>')
    for data, cause in (
        (workbook(Map=[header, [], ["a", "b", "many"]]), "sheet 'Map', row 3: the weight 'many'"),
        (workbook(Map=[header, ["a", "b", "=1+2"]]), "a formula has no stored value"),
        (workbook(Map=[]), "this sheet is empty"),
        (whole[:-30], "cut short or damaged"),
        (entities.getvalue(), "DOCTYPE"),
    ):
        with pytest.raises(InputError, match=cause):
            load_data(tmp_path, data)


def test_arrays_that_are_no_matrix_of_numbers_are_refused(tmp_path):
    def saved(save, values):
        save(file := io.BytesIO(), values)
        return file.getvalue()

    for data, cause in (
        (saved(np.save, np.array([{}, None])), "pickled objects are never loaded"),
        (saved(np.save, np.ones((2, 2, 2))), r"the shape \(2, 2, 2\)"),
        (saved(np.save, np.eye(3))[:-4], "cut short"),
        (saved(np.savez, np.eye(3)), "npz archive"),
    ):
        with pytest.raises(InputError, match=cause):
            load_data(tmp_path, data)


def test_a_suspended_gns3_link_is_left_out_and_a_delay_filter_is_kept(tmp_path):
    def link(a, b, **more):
        return {"nodes": [{"node_id": a}, {"node_id": b}], **more}

    body = {
        "nodes": [{"node_id": name, "name": name.upper()} for name in "abc"],
        "links": [link("a", "b", filters={"delay": [30, 0]}), link("b", "c", suspend=True)],
    }
    graph, said = load_data(tmp_path, json.dumps({"topology": body}))
    assert links(graph, "delay_ms") == "A-B:30"
    assert "1 suspended link" in said
