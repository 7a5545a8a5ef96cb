"""A lab whose interfaces somebody changes with ``ip``."""

import json

import pytest

from cdsma.addresses import router_address
from testbed.lab import Lab
from testbed.spec import actions
from tests.support.commands import cdsma, lab_name
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.service_address import output
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets


def plan():
    return plan_for("ring:3", start="0", demand="uniform", rate=90.0, state_mb=0, standby=False)


@pytest.fixture(scope="module")
def network():
    with lab_name() as name, Lab(plan(), name=name) as lab:
        yield lab


@pytest.fixture
def lab(network):
    network.reset(plan())
    return network


def at_router(lab, node, command):
    assert not output(lab, node, "sh", "-c", command, router=True)


def hops(lab, node, target):
    lines = output(lab, node, "traceroute", "-n", "-q1", "-N1", "-w0.5", "-m4", target).splitlines()
    return [line.split()[1] for line in lines[1:]][:-1]


def routers(*nodes):
    return [router_address(node) for node in nodes]


def test_a_routers_interface_is_its_link_and_gets_its_routes_back(lab):
    at_router(lab, "1", "ip link set to2 down")
    wait_until(lambda: lab.status().world.links_down == [("1", "2")], "the link to count as cut")
    wait_until(lambda: hops(lab, "1", "h2") == routers(1, 0, 2), "the detour")
    at_router(lab, "1", "ip link set to2 up")
    wait_until(lambda: hops(lab, "1", "h2") == routers(1, 2), "the link")
    assert lab.status().world.links_down == []

    at_router(lab, "1", "for i in to2 lan; do ip link set $i down; ip link set $i up; done")
    assert not output(lab, "1", "sh", "-c", "ip link set eth0 down; ip link set eth0 up")
    wait_until(lambda: hops(lab, "1", "h2") == routers(1, 2), "the routes")

    at_router(lab, "1", "ip route flush dev to2; ip neigh flush nud all dev to2")
    lab.apply(actions.RestoreLink("1", "2"))
    assert hops(lab, "1", "h2") == routers(1, 2)
    assert_nothing_lost(lab.finish())


def test_an_unplugged_host_is_named_as_the_cause_and_a_reset_plugs_it_in(lab):
    unplug = "ip netns exec ovs0 ip link set s2-eth1 "
    at_router(lab, "2", unplug + "down")
    wait_until(lambda: "2" in lab.status().unserved, "the outage")
    at_router(lab, "2", unplug + "up")
    wait_until(lambda: lab.status().served == 1, "answers")
    flags = " ".join(lab.finish().flags)
    assert "h2–s2 was taken down by hand" in flags
    assert "no time" not in flags and "too busy" not in flags
    at_router(lab, "2", unplug + "down; ip link set to0 down")
    lab.reset(plan())
    assert hops(lab, "2", "h0") == routers(2, 0)


def test_packets_too_large_for_a_link_are_not_blamed_on_the_machine(lab):
    at_router(lab, "2", "ip link set to1 mtu 1000")
    assert "100% packet loss" in output(lab, "1", "ping", "-c3", "-i0.01", "-W0.2", "-s1400", "h2")
    at_router(lab, "2", "ip link set to1 mtu 1500")
    assert not any("no time" in flag for flag in lab.finish().flags)


def test_status_shows_what_each_link_is_like(lab):
    lab.apply(actions.SetLink("0", "1", delay=2, loss=0.5, capacity=10))
    shown = cdsma("status", "--name", lab.name).out
    assert "0–1: 2 ms, 0.5% loss, 10 Mbit/s" in shown
    assert "0–2, 1–2: no delay, loss or limit" in shown
    assert "0: 2 ms, 0.5% loss" in cdsma("status", "1", "--name", lab.name).out
    [status] = json.loads(cdsma("status", "--json", "--name", lab.name).out)["labs"]
    assert status["links"][0] == {
        "a": "0",
        "b": "1",
        "delay_ms": 2,
        "loss_percent": 0.5,
        "capacity_mbps": 10,
    }
