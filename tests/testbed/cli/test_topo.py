"""``cdsma topo``: what it prints, draws and saves."""

import json
import xml.etree.ElementTree as ElementTree

import topologies
from tests.support.commands import cdsma
from tests.support.sample_maps import AWKWARD_NAMES, SAMPLES, content


def topo(*arguments):
    outcome = cdsma("topo", *arguments)
    assert outcome.status == 0, outcome.err
    return outcome.out


def refusal(*arguments):
    outcome = cdsma("topo", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    return outcome.err


def listed(word):
    return [entry["name"] for entry in json.loads(topo("list", word, "--json"))["maps"]]


def test_list_searches_names_and_then_cities():
    assert listed("GEANT201") == ["topozoo/Geant2010", "topozoo/Geant2012"]
    assert "sndlib/germany50" in listed("Flensburg")
    assert listed("no such place") == []
    assert topo("list", "germany50").splitlines()[1].split()[:3] == ["sndlib/germany50", "50", "88"]


def test_info_counts_the_pairs_on_which_ecmp_can_matter(tmp_path):
    (tmp_path / "map").write_text((SAMPLES / "edges.txt").read_text() + "x y\n")
    facts = json.loads(topo("info", tmp_path / "map", "--json"))
    assert [facts[key] for key in ("nodes", "links", "diameter", "dropped_nodes")] == [5, 5, 3, 2]
    # Across the square both ways, and from the tail to the far corner. A heavy side ends the ties.
    assert (facts["multipath_pairs"], facts["multipath_pairs_by_weight"]) == (3, 0)
    assert "3 of 10 pairs (30%) have several shortest paths" in topo("info", tmp_path / "map")
    assert "ECMP routes as single-path does" in topo("info", "ba:20:1")


def test_awkward_labels_are_listed_and_drawn_as_text(tmp_path):
    nodes = [{"id": number, "label": label} for number, label in enumerate(AWKWARD_NAMES)]
    links = [[0, number] for number in range(1, len(nodes))]
    path = tmp_path / "$x^$ <i>.json"
    path.write_text(json.dumps({"nodes": nodes, "links": links}))
    text = topo("info", path, "--nodes", "--picture", tmp_path / "map.svg")
    assert all(label in text for label in AWKWARD_NAMES)
    tags = {
        element.tag.rpartition("}")[2] for element in ElementTree.parse(tmp_path / "map.svg").iter()
    }
    assert "path" in tags
    assert not tags & {"script", "i"}


def test_a_picture_needs_a_known_suffix(tmp_path):
    topo("info", "ring:4", "--picture", tmp_path / "map.PNG")
    assert (tmp_path / "map.PNG").read_bytes().startswith(b"\x89PNG")
    assert "end it in .png" in refusal("info", "ring:4", "--picture", tmp_path / "map.doc")


def test_convert_replaces_a_file_only_when_told_to(tmp_path):
    out = tmp_path / "map.graphml"
    topo("convert", SAMPLES / "sndlib.txt", out)
    assert "--force" in refusal("convert", "ring:4", out)
    assert content(topologies.load(out)) == content(topologies.load(SAMPLES / "sndlib.txt"))
    saved = topo("convert", SAMPLES / "custom.py", out, "--custom", "square", "--force", "--json")
    assert json.loads(saved)["nodes"] == 5
    assert "h1" in topologies.load(out)
