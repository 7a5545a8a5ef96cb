"""Traces on the graph model: what they cost, what policies see, and how they are stored."""

import io
import statistics
from pathlib import Path

import msgspec
import pytest
from rich.console import Console

import topologies
from cdsma.errors import InputError, RunError
from testbed.record import events
from testbed.record.building import begin_event
from testbed.record.cost_history import CostHistory
from testbed.record.runfolder import RunFolder, repeat_settings
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.terminal import print_summary

SERIES = Path(__file__).parents[3] / "shared" / "series"


def plan_of(topology="grid:4x4", packets=False, **settings):
    return make_plan(Settings(topology=topology, **settings), packets=packets)


def replay(*topology, **settings):
    return simulate_plan(plan_of(*topology, **settings))


def written(folder, name, text):
    (folder / name).write_text(text)
    return str(folder / name)


@pytest.fixture
def line(tmp_path):
    """Four nodes in a row. Demand is at d, then nowhere, at d again, and twice at a."""
    rows = "time,node,demand\n0,d,5\n1,d,0\n2,d,1\n3,a,2\n4,a,2\n"
    return {
        "topology": written(tmp_path, "line.edges", "a b\nb c\nc d\n"),
        "trace": written(tmp_path, "trace.csv", rows),
        "start": "a",
    }


def test_a_step_is_served_from_where_the_service_is_when_it_begins(line):
    result = replay(**line, move_price=0.5)
    found = result.over_time
    assert result.path == ["a", "d", "a"]
    assert (found.steps, found.moves) == (4, 2)
    assert (found.cost, found.move_cost, found.total_cost) == (6 / 4, 3 / 4, 9 / 4)
    assert (found.optimal_cost, found.offline_cost, found.fixed_cost) == (0, 3 / 4, 6 / 4)
    assert not found.lower_bound


def test_nothing_moves_after_the_last_step(line):
    assert replay(**line, steps=4).path == ["a", "d"]


@pytest.mark.parametrize(
    "more", [{}, {"routing": "ecmp", "radius": 2}, {"services": 2, "flows": 1}]
)
def test_the_rounds_that_a_replay_skips_would_have_changed_nothing(more):
    walk = {"trace": "walk:4", "steps": 80, "move_price": 1, **more}
    worked_out = replay("geant2012", policy="cdsma.policies:cdsma", **walk)
    assert replay("geant2012", **walk) == msgspec.structs.replace(worked_out, policy="cdsma")


def test_stay_never_moves_and_patient_moves_when_it_pays(line):
    assert replay(**line, policy="stay").path == ["a"]
    assert replay(**line, policy="patient").path == ["a", "d", "a"]
    assert "d" not in replay(**line, policy="patient", move_price=50).path


def test_patient_follows_in_the_end_whatever_the_price(line, tmp_path):
    rows = "".join(f"{step},d,1\n" for step in range(120))
    line["trace"] = written(tmp_path, "far.csv", "time,node,demand\n" + rows)
    assert replay(**line, policy="patient", move_price=20).final == "d"


def test_patient_is_near_the_offline_optimum_where_cdsma_is_not():
    def ratio(policy):
        walk = {"trace": "walk:3", "steps": 150, "move_price": 20, "policy": policy}
        runs = [replay("geant2012", seed=seed, **walk).over_time for seed in (1, 2)]
        return statistics.mean(run.total_cost / run.offline_cost for run in runs)

    assert 1 <= ratio("patient") < 1.2 < ratio("cdsma")


def test_a_policy_reads_the_time_the_price_and_its_memory_and_no_later_step(line, tmp_path, capsys):
    code = """
def policy(view):
    print(view.time, view.price, view.memory)
    view.memory[view.time] = max(view.demand(), key=view.demand().get)
    return {view.host: 0}
"""
    replay(**line, move_price=2, policy=written(tmp_path, "mine.py", code))
    assert capsys.readouterr().out.splitlines() == [
        "0.0 2.0 {}",
        "2.0 2.0 {0.0: 3}",
        "3.0 2.0 {0.0: 3, 2.0: 3}",
    ]


@pytest.mark.parametrize(
    ("value", "problem"), [("view", "more than plain data"), ("'x' * 20000", "at most 16,384")]
)
def test_a_memory_that_cannot_travel_fails_the_run(value, problem, line, tmp_path):
    code = f"def policy(view):\n    view.memory['a'] = {value}\n    return {{view.host: 0}}\n"
    with pytest.raises(RunError, match=problem):
        replay(**line, policy=written(tmp_path, "mine.py", code))


def test_the_manuals_policy_waits_a_step_before_it_moves(line, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "policies.md").read_text()
    code = page.partition("### Memory")[2].partition("```python")[2].partition("```")[0]
    rows = "".join(f"{step},{node},1\n" for step, node in enumerate("dbccc"))
    line["trace"] = written(tmp_path, "steps.csv", "time,node,demand\n" + rows)
    assert replay(**line, policy=written(tmp_path, "mine.py", code)).path == ["a", "c"]


def test_several_services_add_up_by_their_shares_of_each_step(line, tmp_path):
    rows = "time,service,node,demand\n0,x,d,3\n0,y,b,1\n1,x,d,1\n2,x,d,1\n2,y,b,1\n"
    line["trace"] = written(tmp_path, "two.csv", rows)
    result = replay(**line, move_price=0.25)
    assert [(each.name, each.path) for each in result.services] == [
        ("x", ["a", "d"]),
        ("y", ["a", "b"]),
    ]
    found = result.over_time
    assert (found.cost, found.move_cost) == pytest.approx(((0.75 * 3 + 0.25) / 3, 1 / 3))
    assert found.offline_cost == pytest.approx(1 / 3)


@pytest.mark.parametrize("policy", ["verified", "patient"])
def test_under_slots_the_reference_says_that_it_is_a_lower_bound(policy):
    told, walk = [], {"trace": "walk:3", "steps": 20, "services": 6, "move_price": 0.1}
    result = simulate_plan(plan := plan_of(**walk, slots=1, policy=policy), told.append)
    hosts = {}
    for event in told:
        if isinstance(event, events.Placed):
            hosts[event.service] = event.host
        elif isinstance(event, events.World):
            assert len(set(hosts.values())) == len(hosts)
    assert result.over_time.lower_bound
    assert result.over_time.offline_cost < result.over_time.total_cost
    print_summary(result, told[0], None, console=Console(file=(text := io.StringIO())))
    assert "a lower bound" in text.getvalue()
    assert begin_event(plan, "model").settings["steps"] == 20


@pytest.mark.parametrize("more", [{}, {"services": 3, "popularity": "zipf:1", "slots": 1}])
def test_the_events_give_a_lab_the_figures_of_the_model(more):
    plan = plan_of(trace="walk:2", steps=25, move_price=0.5, step_length=1, **more)
    history, told = CostHistory(plan), []
    expected = simulate_plan(plan, told.append).over_time
    for event in told:
        history.take(event)
    found = history.summary(99, {})
    for name in ("steps", "cost", "move_cost", "offline_cost", "fixed_cost", "moves"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name)), name
    assert found.stepwise_cost == pytest.approx(expected.total_cost)
    worlds = [event for event in told if isinstance(event, events.World) and event.trace_time]
    assert [world.trace_step for world in worlds[:: len(plan.services)]] == list(range(25))
    assert all(len(world.users) == 2 for world in worlds)


@pytest.mark.parametrize(
    "more", [{"trace": "sun"}, {"trace": "walk:2", "services": 3, "popularity": "zipf:1"}, None]
)
def test_a_run_repeats_from_its_folder_alone(more, line, tmp_path):
    plan = plan_of(**(more or line), move_price=1, policy="patient", seed=3, steps=30)
    folder, first = RunFolder.create(tmp_path / "run", plan), simulate_plan(plan)
    Path(line["trace"]).unlink()
    again = make_plan(repeat_settings(folder.path, {}, live=False), packets=False)
    assert again.settings.trace.startswith(str(folder.path))
    for repeat in (simulate_plan(again), simulate_plan(folder.plan())):
        assert msgspec.structs.replace(repeat, topology=first.topology) == first


def test_another_seed_or_more_steps_draw_a_stored_walk_anew(tmp_path):
    folder = RunFolder.create(tmp_path / "run", plan_of(trace="walk:2", steps=5))
    for given in ({"seed": 2}, {"steps": 9}, {"services": 2}):
        assert repeat_settings(folder.path, given).trace == "walk:2"
    assert repeat_settings(folder.path, {"demand": "uniform"}).trace is None


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"trace": "wander"}, "There is no trace"),
        ({"steps": 5}, "--steps .* --trace"),
        ({"move_price": 1}, "--move-price .* --trace"),
        ({"trace": "sun", "move_price": float("nan")}, "--move-price must be"),
        ({"trace": "sun", "demand": "uniform"}, "--trace or --demand"),
        ({"trace": "sun", "burst": True, "packets": True}, "--burst"),
        ({"trace": "sun", "service": "x", "port": 1, "packets": True}, "your own clients"),
        ({"topology": "ring:4000", "trace": "walk:1"}, "--hosts"),
    ],
)
def test_what_cannot_be_replayed_is_refused(settings, problem):
    with pytest.raises(InputError, match=problem):
        plan_of(**settings)


@pytest.mark.skipif(not SERIES.is_dir(), reason="the real series are not part of the project")
@pytest.mark.parametrize(
    ("name", "series", "host", "fixed", "free"),
    [
        ("geant", "geant-15min.tgz", "de1.de", 1.4946, 1.4926),
        ("abilene", "abilene-week.txt.gz", "ATLAng", 1.6986, 1.6972),
    ],
)
def test_real_series_give_their_published_figures(name, series, host, fixed, free):
    plan = plan_of(f"sndlib/{name}", trace=str(SERIES / series), policy="stay")
    found = simulate_plan(plan).over_time
    assert found.fixed_host == topologies.find_node(plan.graph, host)
    assert (found.fixed_cost, found.offline_cost) == pytest.approx((fixed, free), abs=5e-5)
