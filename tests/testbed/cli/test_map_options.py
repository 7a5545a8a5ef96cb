"""``--format`` and ``--ends`` reach every command that reads a map."""

import pytest

import topologies
from tests.support.commands import cdsma

AMBIGUOUS = {
    ("--format", "counted"): "4 3\n0 1\n1 2\n2 3\n",
    ("--ends", "2,3"): "1 0 1\n2 1 2\n3 2 3\n4 3 0\n",
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_a_run_and_its_repeat_and_a_study_take_them(option, tmp_path):
    (path := tmp_path / "map").write_text(AMBIGUOUS[option])
    refusal = cdsma("simulate", path)
    assert refusal.status == 2
    assert " ".join(option) in " ".join(refusal.err.split())
    first = cdsma("simulate", path, *option, "--out", tmp_path / "run", "--json").json()
    assert list(topologies.load(tmp_path / "run" / "topology.json")) == list("0123")
    assert cdsma("simulate", tmp_path / "run", "--json").json()["path"] == first["path"]
    study = cdsma("compare", path, *option, "--simulate", "--runs", 2, "--out", tmp_path / "study")
    assert study.status == 0, study.err


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_info_and_convert_take_them(option, tmp_path):
    (path := tmp_path / "map").write_text(AMBIGUOUS[option])
    assert cdsma("topo", "info", path, *option, "--json").json()["nodes"] == 4
    assert cdsma("topo", "convert", path, tmp_path / "map.json", *option).status == 0
    assert list(topologies.load(tmp_path / "map.json")) == list("0123")
