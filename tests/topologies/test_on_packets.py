"""A map of each format carries a real search, and awkward names come out of one as text."""

import json

import pytest

import topologies
from testbed.lab import Lab
from tests.support.commands import cdsma_process
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.sample_maps import AWKWARD_NAMES, MAP_FILES, SAMPLES
from traffic_gen.demand_files import write_demand

pytestmark = pytest.mark.packets

ONE_OF_EACH = [name for name in MAP_FILES if name != "yed.graphml"] + ["custom.py"]


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_the_service_moves_from_the_tail_to_the_middle(name):
    custom = "square" if name == "custom.py" else None
    graph = topologies.load(SAMPLES / name, custom=custom)
    tail, *_, middle = sorted(graph, key=graph.degree)
    quick = {"rate": 300, "window": 0.2, "state_mb": 0.01}
    with Lab(plan_for(SAMPLES / name, custom=custom, start=tail, demand="uniform", **quick)) as lab:
        lab.search()
        result = lab.finish()
    assert list(result.path) == [tail, middle]
    assert_nothing_lost(result)


def test_awkward_ids_and_labels_stay_text_through_a_run(tmp_path):
    ids, labels = AWKWARD_NAMES, [f"{name} \x1b[2J" for name in reversed(AWKWARD_NAMES)]
    nodes = [{"id": node, "label": label} for node, label in zip(ids, labels, strict=True)]
    links = [[ids[1], other] for other in ids if other != ids[1]]
    (tmp_path / "a map; $HOME.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    write_demand(dict.fromkeys(ids[1:3], 1) | {ids[2]: 9}, tmp_path / "demand.csv")
    options = ["--demand", "demand.csv", "--start", ids[-1], "--window", "0.3", "--rate", "300"]
    run = cdsma_process("run", "a map; $HOME.json", "--json", *options, cwd=tmp_path)
    result = run.json()
    assert (result["start"], result["final"]) == (ids[-1], ids[2])
    assert result["requests"]["lost"] == 0
    assert "\x1b" not in run.err
    assert 'say "hi" and' in run.err
    assert not list(tmp_path.rglob("pwned"))
