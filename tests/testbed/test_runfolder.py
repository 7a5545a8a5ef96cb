"""A run's folder: writing, reading and repeating it."""

import os
import shutil
from pathlib import Path

import msgspec
import networkx as nx
import pytest
from pytest import approx

from cdsma.errors import InputError
from testbed.plan import make_plan
from testbed.record.events import Begin, Finished, Note
from testbed.record.runfolder import RunFolder, repeat_settings
from testbed.simulation import simulate_plan
from testbed.spec.settings import Settings

FORMAT_1 = Path(__file__).parent / "run-format-1"


def plan(topology="grid:3x3", **settings):
    return make_plan(Settings(topology=str(topology), **settings), packets=False)


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(FORMAT_1, tmp_path / "run"))


def test_a_folder_of_format_1_opens_and_repeats():
    folder = RunFolder.open(FORMAT_1)
    result, events = folder.result(), folder.events()
    assert (result.mode, result.path, result.requests.lost) == ("packets", ["0", "2"], 0)
    assert isinstance(events[0], Begin)
    assert events[-1].result == result
    for repeat in folder.plan(), plan(FORMAT_1):
        again = simulate_plan(repeat)
        assert (again.path, again.cost) == (result.path, approx(result.cost))


def test_a_folder_gives_back_its_plan_events_and_result(tmp_path):
    first = plan("geant2012", delay="map", distance="rtt", hosts=("DE", "FR", "PT"), alpha=0.2)
    folder, seen = RunFolder.create(tmp_path / "a" / "b", first), []
    result = simulate_plan(first, lambda event: (seen.append(event), folder.append(event)))
    folder.save_result(result)
    opened = RunFolder.open(folder.path)
    assert opened.result() == result
    assert msgspec.json.encode(opened.events()) == msgspec.json.encode(seen)
    second = opened.plan()
    assert nx.utils.graphs_equal(second.graph, first.graph)
    assert {**vars(second), "graph": None} == {**vars(first), "graph": None}
    assert simulate_plan(plan(folder.path)) == result


def test_an_earlier_run_is_never_overwritten(stored):
    before = {path: path.read_bytes() for path in stored.iterdir()}
    with pytest.raises(InputError, match="nothing is overwritten"):
        RunFolder.create(stored, plan())
    with pytest.raises(InputError, match="Cannot write"):
        RunFolder.create(stored / "result.json", plan())
    assert {path: path.read_bytes() for path in stored.iterdir()} == before


def test_runs_that_start_together_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("time.strftime", lambda _: "noon")
    paths = [RunFolder.create(None, plan()).path for _ in range(2)]
    assert paths == [tmp_path / "runs/noon-grid-3x3", tmp_path / "runs/noon-grid-3x3-2"]


def test_a_last_event_cut_short_is_left_out_but_other_damage_is_named(tmp_path):
    folder = RunFolder.create(tmp_path, plan())
    simulate_plan(plan(), folder.append)
    file = tmp_path / "events.jsonl"
    whole = folder.events()
    file.write_bytes(file.read_bytes()[:-1])
    assert isinstance(folder.events()[-1], Finished)
    file.write_bytes(file.read_bytes()[:-9])
    assert folder.events() == whole[:-1]
    folder.append(Note(text="more"))
    with pytest.raises(InputError, match=f"line {len(whole)}, is damaged"):
        folder.events()
    with pytest.raises(InputError, match="has not finished"):
        folder.result()


@pytest.mark.parametrize(
    "name", ["settings.json", "demand.json", "topology.json", "result.json", "events.jsonl"]
)
def test_a_newer_format_is_refused(stored, name):
    text = (stored / name).read_text().replace('"format":1', '"format": 1')
    (stored / name).write_text(text.replace('"format": 1', '"format": 99', 1))
    with pytest.raises(InputError, match=rf"{name}.*99"):
        folder = RunFolder.open(stored)
        folder.plan(), folder.result(), folder.events()


def test_a_repeat_takes_changes_and_a_new_seed_draws_anew(tmp_path):
    first = plan("grid:5x5", size=4, routing="ecmp")
    RunFolder.create(tmp_path, first)
    changed = plan(tmp_path, alpha=0.4)
    assert (changed.rules.size, changed.settings.routing) == (10, "ecmp")
    assert (changed.start, changed.demand) == (first.start, first.demand)
    reseeded, fresh = plan(tmp_path, seed=2), plan("grid:5x5", seed=2)
    assert (reseeded.start, reseeded.demand) == (fresh.start, fresh.demand)


def test_code_that_a_folder_names_runs_only_if_given_again(stored, tmp_path):
    policy, trace = tmp_path / "theirs.py", tmp_path / "ran"
    policy.write_text(f"open({str(trace)!r}, 'w').close()\npolicy = lambda view: {{view.host: 0}}")
    saved = msgspec.json.decode((stored / "settings.json").read_bytes())
    saved["settings"].update(policy=str(policy), service="server", port=80)
    (stored / "settings.json").write_bytes(msgspec.json.encode(saved))
    assert RunFolder.open(stored).plan().rules.policy == str(policy)
    with pytest.raises(InputError, match="Give --policy again"):
        plan(stored)
    with pytest.raises(InputError, match="Give --service again"):
        repeat_settings(stored, {"policy": "cdsma"})
    assert not trace.exists()
    assert plan(stored, policy=str(policy)).settings.service is None
    assert trace.exists()


@pytest.mark.packets  # It starts no lab, but only root can give a file away.
def test_under_sudo_the_run_and_nothing_else_goes_to_the_caller(tmp_path, monkeypatch):
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "4321")
    outside = tmp_path / "outside"
    outside.mkdir()
    for name in "soft", "hard":
        (outside / name).touch()
    folder = RunFolder.create(tmp_path / "new" / "run", plan())
    (folder.logs / "lab.log").touch()
    (folder.logs / "folder").symlink_to(outside)
    (folder.logs / "soft").symlink_to(outside / "soft")
    os.link(outside / "hard", folder.logs / "hard")
    folder.give_to_caller()
    given = [tmp_path / "new", folder.path, *folder.path.iterdir(), folder.logs / "lab.log"]
    assert {(path.stat().st_uid, path.stat().st_gid) for path in given} == {(1234, 4321)}
    assert {path.stat().st_uid for path in (tmp_path, outside, *outside.iterdir())} == {0}
