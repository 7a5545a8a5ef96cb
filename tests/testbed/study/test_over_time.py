"""Studies of a trace or a scenario."""

from pathlib import Path

import pytest

from cdsma.errors import InputError
from testbed.report.exports import as_json
from testbed.simulation import simulate_plan
from testbed.spec import actions
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.study.design import pair_of
from testbed.study.inputs import gather, scratch_inputs
from testbed.study.options import study_from
from testbed.study.verdict import notes, verdict
from tests.support.studies import analysis_of, run_study
from tests.support.verdicts import on_model

ARMS = {"vary": "policy=stay,patient"}


def test_following_one_walker_beats_staying_and_the_best_fixed_host():
    analysis = on_model("ring:8", trace=["walk:1"], steps=40, runs=40, **ARMS)
    assert verdict(analysis).startswith("The service cost less under policy patient than under")
    assert "mean total cost" in verdict(analysis)
    assert "one trace" not in verdict(analysis)
    assert "best fixed host, under policy patient: they differ" in notes(analysis)[1]
    [case] = as_json(analysis, Path())["cases"]
    assert (
        case["against_fixed"]["a"]["difference_mean"]
        > 0
        > case["against_fixed"]["b"]["arm_mean"] - 1
    )
    for stay, patient in analysis.outcomes[0].used:
        assert (stay.offline_cost, stay.fixed_cost) == (patient.offline_cost, patient.fixed_cost)
    walk = {"trace": "walk:1", "steps": 40, "policy": "patient", "ties": "random"}
    plan = make_plan(Settings(topology="ring:8", seed=patient.seed, **walk), packets=False)
    alone = simulate_plan(plan).over_time
    assert (patient.total_cost, patient.migrations) == (alone.total_cost, alone.moves)


def test_a_study_keeps_its_trace_and_says_that_it_has_only_one(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("time,node,demand\n1,0,1\n2,2,1\n3,2,1\n4,2,1\n")
    flags = {"trace": [str(trace)], "start": "0", "move_price": ["0.25"], "runs": 2} | ARMS
    folder = run_study(tmp_path / "s", "ring:6", **flags)
    assert len(run_study(tmp_path / "s", "ring:6", **flags).attempts()) == 4
    trace.unlink()
    (folder.path / "runs.jsonl").write_text("")
    analysis = analysis_of(run_study(tmp_path / "s", "ring:6", **flags))
    # Staying costs 2 in three steps of four. Moving costs 2 in one, and 2 hops at the price.
    assert [run.total_cost for run in analysis.runs[:2]] == [1.5, 0.625]
    assert "All pairs have one trace and one start" in verdict(analysis)


def test_a_study_keeps_its_scenario_and_the_files_that_it_names(tmp_path):
    (tmp_path / "west.csv").write_text("node,demand\n1,1\n")
    events = '[[event]]\ndo = "set-demand"\nat = 2\ndemand = "west.csv"\n[[event]]\ndo = "settle"'
    (scenario := tmp_path / "s.toml").write_text(f"format = 1\nrepeat = 3\n{events}")
    study = study_from({"topology": ["ring:4"], "scenario": str(scenario)})
    with scratch_inputs(*gather(study, print)) as inputs:
        kept = inputs.scenario(pair_of(study, 1), "sp")
        assert (kept.repeat, kept.steps[0].at, len(kept.steps)) == (3, 2, 2)
        assert kept.steps[0].deed == actions.SetDemand(str(inputs.path / "demand-1.csv"))
        assert {"demand-1.csv", "scenario-1.json"} <= inputs.files().keys()
        for damage in "", '{"repeat": 1, "events": [[0, 0, "fly", {}]]}':
            (inputs.path / "scenario-1.json").write_text(damage)
            with pytest.raises(InputError, match="is damaged"):
                inputs.scenario(pair_of(study, 1), "sp")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"vary": "trace=walk:1,walk:2"}, "the same events"),
        ({"scenario": "host-failure"}, "needs packets"),
        ({"scenario": "routing-switch", "simulate": False}, "sets the routing"),
        ({"metric": "paused"}, "for a study over time"),
        ({"vary": "move-price=0,1"}, "for a study over time"),
        ({"trace": ["sun"], "metric": "beta"}, "describes one search"),
        ({"trace": ["sun"], "metric": "bytes-moved"}, "measured on packets"),
    ],
)
def test_what_does_not_fit_a_study_over_time_is_refused(flags, message):
    with pytest.raises(InputError, match=message):
        on_model("ring:6", **flags)
