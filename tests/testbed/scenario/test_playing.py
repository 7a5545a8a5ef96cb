"""The shipped scenarios on packets, on one network and with their pauses cut short."""

import dataclasses

import pytest

from cdsma.errors import RunError
from testbed.lab import Lab
from testbed.record import events
from testbed.record.runfolder import RunFolder
from testbed.scenario import load_scenario, play
from testbed.scenario.steps import Scenario, Step
from testbed.spec import actions
from tests.support.plans import assert_nothing_lost, plan_for

pytestmark = pytest.mark.packets


@pytest.fixture(scope="module")
def plan():
    return plan_for("grid:2x4", demand="zipf:1", start="0", rate=400, window=0.25, state_mb=0.1)


@pytest.fixture(scope="module")
def lab(plan):
    with Lab(plan, continuous=True) as lab:
        yield lab


@pytest.fixture
def played(lab, plan, tmp_path):
    def played(name):
        scenario = load_scenario(name, plan)
        steps = tuple(dataclasses.replace(step, after=0.0) for step in scenario.steps)
        lab.reset(plan, folder := RunFolder.create(tmp_path / "run", plan))
        play(dataclasses.replace(scenario, steps=steps), lab)
        return lab.finish(), folder.events()

    return played


def acted(story, kind):
    return [e.action for e in story if isinstance(e, events.Acted) and e.action["do"] == kind]


def test_the_service_follows_the_sun(played):
    result, story = played("follow-the-sun")
    spots = [action["node"] for action in acted(story, "hot-spot")]
    assert [int(node) % 4 for node in spots] == [3, 2, 1, 0]
    assert [node for node in result.path if node in spots][-4:] == spots
    assert_nothing_lost(result)


def test_the_standby_takes_over(played):
    result, story = played("host-failure")
    assert "takeover" in [event.reason for event in story if isinstance(event, events.Placed)]
    assert (result.requests.applied_twice, result.requests.records_agree) == (0, True)
    assert [e for e in story if isinstance(e, events.World)][-1].daemons_down == []


def test_traffic_leaves_a_cut_link(played):
    result, story = played("link-failure")
    (cut,) = acted(story, "cut-link")
    link = {cut["a"], cut["b"]}
    used = [any({a, b} == link and share for a, b, share in r.links) for r in result.rounds]
    assert True in used and False in used[used.index(True) :]
    assert len(acted(story, "restore-link")) == 1
    assert_nothing_lost(result)


def test_the_move_waits_for_the_controller(played):
    result, story = played("controller-failure")
    assert result.final == acted(story, "hot-spot")[0]["node"]
    assert_nothing_lost(result)


def test_events_keep_their_times_and_a_failure_names_its_line(lab, plan, tmp_path):
    lab.reset(plan, folder := RunFolder.create(tmp_path / "run", plan))
    steps = (Step(actions.Search()), Step(actions.Search(), at=0.3))
    play(Scenario("", steps, repeat=2), lab)
    times = [event.t for event in folder.events() if isinstance(event, events.Acted)]
    ready = next(event.t for event in folder.events() if isinstance(event, events.Ready))
    assert len(times) == 4
    assert times[1] - ready >= 0.3 and times[3] - ready >= 0.6
    with pytest.raises(RunError, match="line 7: There is no link"):
        play(Scenario("", (Step(actions.CutLink("@host", "@host"), where="line 7"),)), lab)
