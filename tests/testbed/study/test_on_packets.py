"""Whole studies on real labs."""

import shlex
import subprocess

import pytest

from testbed.lab import Lab
from testbed.record.runfolder import RunFolder
from testbed.study.verdict import verdict
from tests.support.studies import (
    COMMAND,
    analysis_of,
    each_run,
    printed,
    run_study,
    saved_lines,
    start_compare,
)
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets


def test_a_killed_study_of_a_tree_resumes_and_finds_no_difference(tmp_path):
    tree, out = tmp_path / "tree.txt", tmp_path / "study"
    tree.write_text("0 1\n0 2\n1 3\n1 4\n2 5\n")
    arguments = [tree, "--runs", 3, "--size", 3, "--window", 0.5, "--rate", 400, "--out", out]
    with start_compare(*arguments, "--jobs", 2) as first:
        try:
            wait_until(lambda: len(saved_lines(out)) >= 3 or first.poll(), "three runs", 120)
        finally:
            first.kill()
    before = saved_lines(out)
    assert 3 <= len(before) < 6

    result = printed(start_compare(*arguments))
    assert saved_lines(out)[: len(before)] == before
    assert len(saved_lines(out)) == 6
    assert sorted((run["pair"], run["routing"]) for run in result["runs"]) == each_run(3)
    for run in result["runs"]:
        own = RunFolder.open(out / "runs" / f"{run['pair']:04}-{run['routing']}").result()
        assert (own.mode, own.routing, own.final) == ("packets", run["routing"], run["final"])
        assert run["message_bytes"] > run["messages"] > 0 == run["lost"]
    assert not any(found["differs"] for found in result["cases"][0]["metrics"].values())
    page = (out / "report.html").read_text()
    assert "both routings use the same routes" in page
    assert "Packets against the model" in page


def test_iperf3_shows_ecmp_using_both_paths_and_is_not_counted_as_demand(tmp_path):
    demand = tmp_path / "demand.csv"
    demand.write_text("node,demand\n0,8\n1,1\n3,1\n")
    folder = run_study(
        tmp_path / "study",
        "ring:4",
        simulate=False,
        runs=1,
        demand=[str(demand)],
        start="1",
        window=0.5,
        rate=400,
        capacity="4",
        iperf="2",
        background=2,
    )
    sp, ecmp = folder.attempts()
    assert (sp.final, ecmp.final) == ("0", "0"), verdict(analysis_of(folder))
    # Node 2 is next to the start, and has two paths to node 0. One path cannot carry over 4.
    assert max(sp.throughput_before_mbps, ecmp.throughput_before_mbps) < 4.5
    assert 0 < sp.throughput_after_mbps < 4.5 < ecmp.throughput_after_mbps < 9
    # Node 2 sends background load, but it has no demand and is on no single path to the start.
    first = RunFolder.open(folder.path / "runs" / sp.folder_name).result().rounds[0]
    assert sp.background_mbps > 0 == first.load["2"]


def test_arms_with_other_networks_keep_a_lab_each(tmp_path, monkeypatch):
    built, build = [], Lab.__init__
    monkeypatch.setattr(Lab, "__init__", lambda *given, **how: built.append(build(*given, **how)))
    flags = {"vary": "delay=none,10", "window": 0.3, "rate": 300, "hosts": "0", "state_mb": 0}
    folder = run_study(tmp_path, "ring:3", simulate=False, runs=2, demand=["uniform"], **flags)
    assert len(built) == 2
    runs = folder.attempts()
    assert [(run.arm, run.error) for run in runs] == [(arm, None) for arm in "abba"]
    # Two thirds of the requests cross a link twice.
    assert all(run.latency_before_ms >= 20 for run in runs if run.arm == "b")


def test_a_study_over_time_plays_its_trace_and_its_scenario_in_both_arms(tmp_path):
    (trace := tmp_path / "trace.csv").write_text("time,node,demand\n1,1,1\n2,1,1\n")
    (scenario := tmp_path / "s.toml").write_text('format = 1\n[[event]]\ndo = "move"\nnode = 1')
    flags = {"trace": [str(trace)], "scenario": str(scenario), "step_length": 0.7, "start": "0"}
    flags |= {"policy": ["stay"], "vary": "move-price=0,4", "rate": 100, "state_mb": 0.1}
    free, priced = run_study(tmp_path / "s", "ring:3", simulate=False, runs=1, **flags).attempts()
    for run in free, priced:
        assert (run.error, run.final, run.migrations) == (None, "1", 1)
        assert run.paused_ms == pytest.approx(run.gap_ms, abs=0.01)
        assert run.state_bytes > 100_000
    assert free.move_cost == 0 < priced.move_cost


def test_a_full_disk_stops_the_study_and_keeps_what_was_saved(tmp_path):
    disk, kept = tmp_path / "disk", tmp_path / "kept"
    disk.mkdir()
    compare = shlex.join([*COMMAND, "grid:4x4", "--simulate", "--runs", "30", "--out", "disk/s"])
    script = f"mount -t tmpfs -o size=40k tmpfs disk && {compare}; echo $?; cp -r disk/s kept"
    done = subprocess.run(
        ["unshare", "--mount", "sh", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "1\n"
    assert "error: The disk is full" in done.stderr
    assert "Traceback" not in done.stderr
    before = saved_lines(kept)
    assert 0 < len(before) < 60
    runs = run_study(kept, "grid:4x4", runs=30).attempts()
    assert sorted((run.pair, run.routing) for run in runs) == each_run(30)
    assert saved_lines(kept)[: len(before)] == before
