"""Five services on one small network, on packets."""

import contextlib

import pytest

from cdsma.errors import InputError, RunError
from testbed.lab import Lab
from testbed.lab.capture import Tap
from testbed.lab.layers import service_of
from testbed.record import events
from testbed.record.runfolder import RunFolder
from testbed.scenario.playing import carry_out
from testbed.simulation import simulate_plan
from testbed.spec import actions
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.service_address import check_errors
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

NAMES = [f"svc{n}" for n in range(1, 6)]


def plan(topology="grid:1x5", **settings):
    given = {"services": 5, "rate": 600.0, "window": 2.0, "state_mb": 0.05, **settings}
    return plan_for(topology, **given)


@pytest.fixture(scope="module")
def lab():
    with Lab(plan()) as lab:
        yield lab


def test_each_service_measures_its_own_requests_and_ends_where_the_model_does(lab, tmp_path):
    lab.reset(lab.plan, folder := RunFolder.create(tmp_path / "run", lab.plan))
    lab.search()
    result, model = lab.finish(), simulate_plan(lab.plan)
    assert_nothing_lost(result)
    assert [each.path for each in result.services] == [each.path for each in model.services]
    assert len({each.final for each in result.services}) > 1
    assert (result.cost, result.beta) == pytest.approx((model.cost, model.beta))
    assert max(done.load_error for done in result.rounds) <= 0.02
    assert sum(each.requests.sent for each in result.services) == result.requests.sent
    told = [event for event in folder.events() if isinstance(event, events.AboutService)]
    assert {event.service for event in told} == set(NAMES)


@pytest.mark.parametrize("crash", [actions.CrashDaemon, actions.CrashNode])
def test_no_write_is_lost_with_a_node_that_hosts_three_and_stands_by_for_two(crash):
    with Lab(plan("ring:5", start="1,1,1,0,0")) as lab:
        wait_until(lambda: lab.inspect("1")["stands_by"] == NAMES[3:], "the standbys")
        assert lab.inspect("1")["hosts"] == NAMES[:3]
        wait_until(
            lambda: all(s.standby and s.answered > 50 for s in lab.status().services), "writes"
        )
        carry_out(crash("@host:svc2"), lab)
        wait_until(
            lambda: all(s.host != "1" and s.serving for s in lab.status().services), "takeovers"
        )
        carry_out(actions.Move("4", service="svc5"), lab)
        assert (lab.status("svc5").host, lab.status("svc4").host) == ("4", "0")
        for each in lab.finish().services:
            assert_nothing_lost(each)


def test_each_services_address_behaves_like_its_hosts_and_a_capture_names_it(lab):
    lab.reset(plan(start="0,0,2,0,4"))
    check_errors(lab, ["0", "1", "2"], "svc3", "10.255.1.2")
    check_errors(lab, ["3", "4"], "svc5", "10.255.1.4")
    with contextlib.closing(Tap(lab, "3", "4", filter="udp port 7400")) as tap:
        packets = [frame.packet() for frame in tap.frames(seconds=30, count=30)]
    assert {service_of(packet) for packet in packets if packet["IP"].dst == "10.0.4.68"} == {4}


def test_a_lab_keeps_its_services(lab):
    with pytest.raises(InputError, match=r"no service 'svc6'\. Use svc1, svc2"):
        lab.status("svc6")
    with pytest.raises(InputError, match="services"):
        lab.reset(plan(services=4))


def test_services_exchange_places_where_every_slot_is_taken(lab, tmp_path):
    rows = (f"{name},{node},1\n" for name, node in zip(NAMES, "10243", strict=True))
    (table := tmp_path / "demand.csv").write_text("service,node,demand\n" + "".join(rows))
    lab.reset(plan(demand=str(table), start="0,1,2,3,4", slots=1, policy="verified", window=0.3))
    lab.search()
    with pytest.raises(RunError, match="no free slot"):
        carry_out(actions.Move("0", service="svc3"), lab)
    result = lab.finish()
    assert_nothing_lost(result)
    assert ["".join(each.path) for each in result.services] == ["01", "10", "2", "34", "43"]
    assert (result.cost, result.beta) == (0, 1)


def test_takeovers_that_overfill_a_node_are_put_right(lab):
    def hosts():
        return [each.host for each in lab.status().services]

    lab.reset(plan(start="0,0,1,1,4", slots=2, window=0.3))
    wait_until(lambda: lab.inspect("1")["stands_by"] == NAMES[:2], "the standbys")
    carry_out(actions.CrashDaemon("0"), lab)
    wait_until(lambda: {*hosts()[:2]}.isdisjoint("01"), "the newcomers to move on")
    assert hosts()[2:] == ["1", "1", "4"]
    for each in lab.finish().services:
        assert_nothing_lost(each)
