"""Programs written against a release still work, and what it stored still opens.

Each folder here was written by the release that it is named for, and is never to be edited.
"""

import csv
import json
import shutil
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

import networkx as nx
import pytest

import topologies
from testbed.lab import Lab
from testbed.plan import make_plan
from testbed.scenario import load_scenario, play
from testbed.settings import Settings
from testbed.web import serve
from tests.release.interface import facts, keys
from tests.support.commands import cdsma, cdsma_process, lab_name

MODEL_STUDIES = {"ec4ca9d": "studies/grid-3x3-127bdc6e", "b881e15": "studies/grid-3x3-2abba8bc"}
BY_NAME = ("load", "costs", "demand", "effective_demand", "pids", "forwarded", "messages")


@pytest.fixture(autouse=True, params=MODEL_STUDIES)
def release(request, tmp_path, monkeypatch):
    """The release's own folder. The test works in a copy."""
    folder = Path(__file__).with_name(request.param)
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "stored"))
    return folder


@pytest.fixture
def model_study(release):
    return MODEL_STUDIES[release.name]


only_the_later = pytest.mark.parametrize("release", ["b881e15"], indirect=True)


def assert_has_the_keys_of(name, value):
    released = json.loads(Path(name).read_text())
    assert keys(released, by_name=BY_NAME) - keys(value, by_name=BY_NAME) == set()


def interrupt(study, runs):
    """Leave the study as it was after that many runs. Returns all the runs that it had."""
    file = Path(study, "runs.jsonl")
    lines = file.read_text().splitlines(keepends=True)
    file.write_text("".join(lines[:runs]))
    return [json.loads(line) for line in lines]


def outcomes(runs, *names):
    names = ("pair", "routing", "seed", "start", *names)
    return sorted(tuple(run[name] for name in names) for run in runs)


def test_every_import_argument_and_flag_is_still_there():
    released, today = set(Path("interface.txt").read_text().splitlines()), facts()
    assert {
        fact for fact in released - today if fact.removesuffix(" required") not in today
    } == set()
    offered = {fact.partition("(")[0] for fact in released}
    required = {fact for fact in today - released if fact.endswith(" required")}
    assert {fact for fact in required if fact.partition("(")[0] in offered} == set()


def test_a_run_is_reported_on_replayed_and_repeated():
    saved = json.loads(Path("packet-run/result.json").read_text())
    assert cdsma("report", "packet-run").status == 0
    assert "ring:4" in Path("packet-run/report.html").read_text()
    runs = ["packet-study/runs/0001-sp", "packet-study/runs/0001-ecmp"]
    assert cdsma("replay", *runs, "--out", "replay.html").status == 0
    assert "ring:4" in Path("replay.html").read_text()
    repeated = cdsma("simulate", "packet-run", "--json").json()
    assert [repeated[key] for key in ("path", "cost")] == [saved[key] for key in ("path", "cost")]


@pytest.mark.parametrize("on_model", [True, False])
def test_a_study_is_reported_on_with_all_its_columns(release, model_study, on_model):
    study = model_study if on_model else "packet-study"

    def table(folder, name):
        return list(csv.DictReader(Path(folder, name).read_text("utf-8-sig").splitlines()))

    report = cdsma("report", study, "--json").json()
    if on_model:
        assert_has_the_keys_of("compare.json", report)
    for old, new in zip(table(release / study, "runs.csv"), table(study, "runs.csv"), strict=True):
        assert old.items() <= new.items()
    assert table(release / study, "summary.csv")[0].keys() <= table(study, "summary.csv")[0].keys()


@pytest.mark.parametrize("by_folder", [True, False])
def test_a_study_resumes_as_it_began_by_its_folder_or_its_command(model_study, by_folder):
    command = [model_study] if by_folder else ["grid:3x3", "--simulate", "--runs", 3]
    released = interrupt(model_study, 1)
    assert cdsma("compare", *command).status == 0
    figures = ("path", "beta", "busiest_link")
    assert outcomes(interrupt(model_study, 6), *figures) == outcomes(released, *figures)


@only_the_later
def test_a_study_of_another_option_resumes():
    released = interrupt("policy-study", 1)
    assert cdsma("compare", "policy-study").status == 0
    assert outcomes(interrupt("policy-study", 6), "arm", "path") == outcomes(
        released, "arm", "path"
    )


@only_the_later
def test_a_lab_that_stayed_up_is_reported_on_and_replayed():
    assert cdsma("report", "standing-run").status == 0
    assert "over time" in Path("standing-run/report.html").read_text()
    assert cdsma("replay", "standing-run").status == 0


@only_the_later
def test_a_run_with_no_new_option_is_stored_with_the_same_settings():
    assert cdsma("simulate", "ring:4", "--out", "new").status == 0
    new, old = (json.loads(Path(run, "settings.json").read_text()) for run in ("new", "packet-run"))
    assert keys(new) == keys(old)


def test_a_map_opens_whole():
    stored, made = topologies.load("map.json"), topologies.load("ring:4")
    assert dict(stored.nodes(data=True)) == dict(made.nodes(data=True))
    assert nx.utils.edges_equal(stored.edges, made.edges)
    assert_has_the_keys_of("topo-info.json", cdsma("topo", "info", "ring:4", "--json").json())


@pytest.mark.packets
def test_a_study_on_packets_resumes():
    released = interrupt("packet-study", 3)
    assert cdsma_process("compare", "packet-study").status == 0
    resumed = interrupt("packet-study", 4)
    assert outcomes(resumed, "error") == outcomes(released, "error")
    assert released[3].keys() <= resumed[3].keys()


@pytest.mark.packets
def test_a_lab_has_its_keys_and_routes_and_plays_a_scenario():
    plan = make_plan(Settings(topology="packet-run"), packets=True)
    with lab_name() as name, Lab(plan, name=name) as lab, serve(lab, listen="127.0.0.1:0") as page:
        url = urlsplit(page.url)

        def ask(route, data=None):
            token = {"Authorization": f"Bearer {url.query.removeprefix('token=')}"}
            request = urllib.request.Request(f"http://{url.netloc}{route}", data, token)
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            return direct.open(request, timeout=60)

        lab.search()
        assert b"<html" in ask("/").read()
        with ask("/api/events") as stream:
            assert b'"type":"begin"' in next(line for line in stream if line.startswith(b"data:"))
        assert json.load(ask("/api/node?name=1")).keys() >= {"counters", "routes", "flows"}
        assert json.load(ask("/api/actions", b'{"do": "hot-spot", "node": "2"}')) == {}
        assert_has_the_keys_of("status.json", cdsma("status", "-n", name, "--json").json())
        assert_has_the_keys_of("status-node.json", cdsma("status", 1, "-n", name, "--json").json())
        play(load_scenario("scenario.toml", plan), lab)
        result = cdsma("down", "-n", name, "--json").json()
    assert result["final"] == "2"
    measured_later = {"latency_after": result["latency_after"] or result["latency_before"]}
    flagged = {"flags": [*result["flags"], "as a release's run may have been"]}
    assert_has_the_keys_of("packet-run/result.json", result | measured_later | flagged)
