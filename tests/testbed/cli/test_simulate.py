"""``cdsma simulate``."""

import pytest
from pytest import approx

from cdsma import network
from testbed import simulation
from testbed.record import events
from testbed.record.runfolder import RunFolder
from tests.support.commands import cdsma, cdsma_process


@pytest.fixture
def ring(tmp_path):
    demand = tmp_path / "ring.csv"
    demand.write_text("node,demand\n0,20\n" + "".join(f"{n},1\n" for n in range(1, 100)))
    return "simulate", "ring:100", "--demand", demand, "--start", 50, "--size", 5


def test_the_result_has_the_promised_keys(ring):
    result = cdsma(*ring, "--routing", "theory", "--json").json()
    assert (result["format"], result["routing"], result["path"]) == (1, "theory", ["50"])
    assert (result["start"], result["final"], result["optimum"]) == ("50", "50", "0")
    assert (result["cost"], result["optimal_cost"]) == approx((3450 / 119, 2500 / 119))
    assert result["beta"] == approx(1.38)
    (only,) = result["rounds"]
    assert (only["host"], only["subgraph"]) == ("50", ["50", "49", "51", "48", "52"])
    assert (only["load"]["50"], only["load"]["0"]) == approx((1, 20 / 119))
    assert only["effective_demand"]["48"] == approx(58 / 119)


def test_a_saved_run_tells_its_story_and_repeats_with_changes(ring, tmp_path):
    run = tmp_path / "run"
    done = cdsma(*ring, "--routing", "mp", "--policy", "verified", "--out", run)
    assert done.status == 0 and "β = 1.000" in done.out
    folder = RunFolder.open(run)
    placed = [event.host for event in folder.events() if isinstance(event, events.Placed)]
    assert placed == folder.result().path == cdsma("simulate", run, "--json").json()["path"]
    assert cdsma("simulate", run, "--policy", "cdsma", "--json").json()["path"] == ["50"]


def test_routing_by_weight_changes_the_place(tmp_path):
    links = tmp_path / "map.csv"
    links.write_text("source,target,weight\na,b,1\nb,c,1\nc,d,1\nd,e,1\na,e,10\na,c,10\na,d,10\n")
    common = "simulate", links, "--demand", "uniform", "--start", "e", "--json"
    assert cdsma(*common).json()["final"] == "a"
    weighted = cdsma(*common, "--weights").json()
    assert (weighted["final"], weighted["cost"]) == ("c", approx(6 / 5))


def test_an_unbounded_beta_is_null_and_explained(tmp_path):
    (tmp_path / "one.csv").write_text("node,demand\n2,1\n")
    options = "--start", 0, "--radius", 1, "--routing", "ecmp", "--demand", tmp_path / "one.csv"
    result = cdsma("simulate", "ring:4", *options, "--json").json()
    assert (result["optimal_cost"], result["beta"]) == (0, None)
    assert "unbounded" in result["notes"][0]
    assert "unbounded" in cdsma("simulate", "ring:4", *options).out


def test_a_host_with_no_candidate_in_sight_says_so():
    options = "--hosts", "0,10", "--start", 0, "--radius", 2, "--policy", "verified", "--json"
    result = cdsma("simulate", "ring:20", *options).json()
    assert result["path"] == ["0"]
    assert "no other candidate" in result["notes"][0]


def test_on_a_large_map_the_optimum_is_left_out_and_the_output_says_so(monkeypatch):
    exact = cdsma("simulate", "grid:9x9", "--json").json()
    monkeypatch.setattr(network, "SMALL", 50)
    monkeypatch.setattr(network, "_OPTIMUM_WORK", 1000)
    monkeypatch.setattr(simulation, "FULL_ROUNDS_UP_TO", 50)
    result = cdsma("simulate", "grid:9x9", "--json").json()
    assert (result["path"], result["cost"]) == (exact["path"], approx(exact["cost"]))
    assert (result["optimum"], result["optimal_cost"], result["beta"]) == (None, None, None)
    assert list(result["rounds"][0]["load"]) == result["rounds"][0]["subgraph"]
    assert "left out" in cdsma("simulate", "grid:9x9").out
    assert cdsma("simulate", "grid:9x9", "--hosts", "0,40", "--json").json()["optimum"] == "40"


def test_a_policy_that_prints_leaves_the_json_whole(tmp_path):
    (tmp_path / "loud.py").write_text(
        "print('loading')\ndef policy(view):\n    print('thinking')\n    return {view.host: 0}\n"
    )
    done = cdsma_process("simulate", "ring:5", "--policy", tmp_path / "loud.py", "--json")
    assert done.json()["migrations"] == 0
    assert "loading" in done.err and "thinking" in done.err


def test_a_policy_that_fails_is_a_failed_run_and_its_folder_says_why(tmp_path):
    (tmp_path / "bad.py").write_text("def policy(view):\n    return view.nothing\n")
    done = cdsma("simulate", "ring:5", "--policy", tmp_path / "bad.py", "--out", tmp_path / "run")
    assert (done.status, done.out) == (1, "")
    assert "bad.py, line 2" in RunFolder.open(tmp_path / "run").events()[-1].error


def test_bad_input_writes_nothing(tmp_path):
    done = cdsma("simulate", "ring:5", "--hosts", "1,2", "--start", 0, "--out", tmp_path / "run")
    assert (done.status, done.out) == (2, "")
    assert not (tmp_path / "run").exists()
