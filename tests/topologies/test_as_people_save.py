"""A file saved or typed another way gives the clean file's map, or a message with the cause."""

import bz2
import json
import lzma
import unicodedata

import pytest

import topologies
from cdsma.errors import InputError
from tests.support.sample_maps import MAP_FILES, SAMPLES, content, load_data

ROW_FORMATS = [name for name in MAP_FILES if not name.endswith(("ml", "json", "dot"))]
SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "empty rows and spaces": lambda text: ("\n" + text.replace("\n", " \n\n ")).encode(),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
}


@pytest.mark.parametrize("name", MAP_FILES)
def test_every_format_survives_every_way_of_saving(name, tmp_path):
    clean = content(topologies.load(SAMPLES / name))
    for way, save in SAVED_AS.items():
        graph, _ = load_data(tmp_path, save((SAMPLES / name).read_text("utf-8")), name.upper())
        assert content(graph) == clean, way


@pytest.mark.parametrize(
    ("city", "code_page"), [("Málaga", "cp1252"), ("Wrocław", "cp1250"), ("Москва", "cp1251")]
)
def test_a_guessed_code_page_is_named(city, code_page, tmp_path):
    graph, said = load_data(tmp_path, f"{city},b\n".encode(code_page))
    assert city in graph
    assert f"read as {code_page} (if '{city}' is wrong" in said


@pytest.mark.parametrize("name", ROW_FORMATS)
def test_a_title_above_a_format_of_rows_is_skipped(name, tmp_path):
    text = "Our network, as measured in May\n\n" + (SAMPLES / name).read_text("utf-8")
    assert content(load_data(tmp_path, text, name)[0]) == content(topologies.load(SAMPLES / name))


def test_a_declared_encoding_is_no_guess(tmp_path):
    text = (SAMPLES / "sndlib.xml").read_text("utf-8").replace("UTF-8", "ISO-8859-1")
    graph, said = load_data(tmp_path, text.encode("latin-1"))
    assert "Liège" in graph
    assert not said


@pytest.mark.parametrize(
    "text",
    [
        "New York,b,1.5\nb,c,1200\n",
        "Source;Target;Weight\nNew York;b;1,5\n;;\nb;c;1.200\n",
        "sep=;\nNew York;b;1,5\nb;c;1 200\n",
        "Our backbone, as of May\n\nFROM , TO , COST\n New York , b , 1.5\n b , c , 1200 ,\n",
        "Links;2024\nWeight;Target;Source\n1,5;b;New York\n1200;c;b\n",
        'Node A,Node B,metric\n"New York",b,"1,5"\nb,c,1200\n',
        "Ort 1\tOrt 2\tcost\nNew York\tb\t1,5\nb\tc\t1200\n",
        ',,\n,src_node,dst_node,weight\n,New York,b,1.5\n,b,c,"1,200"\n,Total,,1201.5\n',
        '# typed by hand\n"New York"   b 1,5  # the new line\nb\tc 1200\n',
        "Our backbone\nNew York|b|1.5\nb|c|1.2e3\n",
        ",New York,b,c\nNew York,0,1.5,\nb,1.5,0,1200\nc,,1200,0\n",
    ],
)
def test_tables_as_people_lay_them_out(text, tmp_path):
    graph, _ = load_data(tmp_path, text, "links.csv")
    assert list(graph.edges.data("weight")) == [("b", "c", 1200), ("b", "New York", 1.5)]


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("a b\nb c\n", [("a", "b"), ("b", "c")]),
        ("1\t2 5\n2\t3 5\n", [("1", "2"), ("2", "3")]),
        ("u,v\n1,2\n", [("1", "2")]),
        ("Knoten,Nachbar\n1,2\n2,3\n", [("1", "2"), ("2", "3")]),
        ("Node 1,Node 2\nNode 2,Node 3\n", [("Node 1", "Node 2"), ("Node 2", "Node 3")]),
        ("start a\na end\nstart end\n", [("a", "end"), ("a", "start"), ("end", "start")]),
        ("3\n0 1 1 1\n1 2 1 1\n", [("0", "1"), ("1", "2")]),
        ("0 1 0\n1 0 1\n0 1 0\n", [("0", "1"), ("1", "2")]),
        ("1,2\n2,3\n3,1\n1,4\n", [("1", "2"), ("1", "3"), ("1", "4"), ("2", "3")]),
    ],
)
def test_a_first_row_is_a_header_only_if_it_is_no_link(text, links, tmp_path):
    graph, _ = load_data(tmp_path, text)
    assert list(graph.edges) == links
    assert graph.graph["dropped_nodes"] == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a;b;1\nb;c;1.200\n", "line 2: '1.200' is ambiguous"),
        ('a,b,"1,200"\n', "line 1: '1,200' is ambiguous"),
        ("a;b;1.5\nb;c;2,5\n", "line 2: '2,5' has another decimal mark"),
        ("source,target,weight\na,b,1,5\n", "line 2: this row has 4 cells"),
        ("Boston Albany\nNew York Boston\n", "line 2: the weight 'Boston' is not a number; quote"),
        ("a b 1\nb c -2\n", "line 2: the weight '-2' is negative"),
        ('a,b\nb,"c\nc,d\n', "line 2: a quote is never closed"),
        ("Köln,b\n".encode() + "b,Liège\n".encode("cp1252"), "line 2: .* another encoding"),
    ],
)
def test_what_is_ambiguous_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load_data(tmp_path, text)


def test_names_that_differ_only_in_case_are_pointed_out(tmp_path):
    _, said = load_data(tmp_path, "Bonn,Köln\nKÖLN,Aachen\nAachen,Bonn\n")
    assert "took 'Köln' and 'KÖLN' as different nodes" in said


def test_control_characters_do_not_get_into_names(tmp_path):
    node = {"id": "a", "label": "\x1b[2Jx\ny\u202e\ud800"}
    text = json.dumps({"nodes": [node, "b"], "links": [["a", "b"]]})
    assert load_data(tmp_path, text)[0].nodes["a"]["label"] == "\ufffd[2Jx y\ufffd"
