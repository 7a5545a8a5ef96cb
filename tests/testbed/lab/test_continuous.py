"""A lab that stays up, while demand shifts and things fail."""

import subprocess
import sys

import pytest

from cdsma import addresses
from cdsma.errors import InputError
from testbed.lab import Lab
from testbed.record import events
from testbed.spec import actions
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets


def small(**settings):
    return plan_for("grid:3x4", **{"start": "0", "window": 0.3, "rate": 600, **settings})


@pytest.fixture(scope="module")
def heard():
    return []


@pytest.fixture(scope="module")
def lab(heard):
    with Lab(small(), continuous=True, on_event=heard.append) as lab:
        yield lab


def settled(lab, at=None):
    def done():
        status = lab.status()
        return status.searches and not status.searching and at in (None, status.host) and status

    return wait_until(done, f"the service to settle at {at}", timeout=120)


def last(heard, kind):
    return next(event for event in reversed(heard) if isinstance(event, kind))


def test_the_service_follows_the_hot_spot(lab):
    lab.reset(small(demand="uniform"))
    settled(lab)
    for node in ("11", "0"):
        lab.apply(actions.HotSpot(node, 0.7))
        assert settled(lab, node).world.optimum == node
    result = lab.finish()
    assert result.messages["change"].count
    assert_nothing_lost(result)


def test_under_steady_demand_it_stays_put_for_100_searches(lab):
    """Nodes 5 and 6 tie exactly, so nearly every sample favours one of them."""
    lab.reset(small(demand="uniform", routing="ecmp", start="5", window=0.12, interval=0.01))
    first = wait_until(lambda: (s := lab.status()).searches and s)
    wait_until(lambda: lab.status().searches >= first.searches + 100, timeout=200)
    assert lab.status().moves == first.moves


def test_routes_and_the_search_follow_failures(lab, heard):
    lab.reset(small(demand="uniform", start="5"))
    lab.apply(actions.HotSpot("5", 0.7))
    searches = settled(lab, "5").searches
    lab.apply(actions.CutLink("6", "5"))
    wait_until(lambda: lab.status().searches > searches, "a search after the cut")
    wait_until(lambda: all(link[:2] != ("6", "5") for link in last(heard, events.Measured).links))

    lab.apply(actions.CrashNode("5"))
    wait_until(lambda: lab.status().host != "5", "the takeover")
    lab.apply(actions.HotSpot("11", 0.7))
    assert settled(lab, "11").world.nodes_down == ["5"]

    lab.apply(actions.RestartNode())
    lab.apply(actions.RestoreLink("5", "6"))
    lab.apply(actions.HotSpot("5", 0.7))
    settled(lab, "5")
    assert_nothing_lost(lab.finish())


def test_a_search_finishes_with_a_tenth_of_control_packets_dropped(lab):
    lab.reset(small(demand="uniform"))
    settled(lab)
    lab.apply(actions.DropControl(0.1))
    for node in ("11", "0", "3"):
        lab.apply(actions.HotSpot(node, 0.7))
        settled(lab, node)
    result = lab.finish()
    assert result.messages["poll"].count
    assert_nothing_lost(result)


def test_malformed_and_stale_datagrams_are_counted_and_ignored(lab):
    lab.reset(small())
    before = settled(lab)
    script = f"""
import socket
from host_daemon.messages import Advertisement, RoundId, encode
for data in [b"", b"junk", b"\\x91" * 900, encode(Advertisement(RoundId(1, 1), 3, 1.0, None, 1))]:
    socket.socket(type=socket.SOCK_DGRAM).sendto(
        data, ({addresses.host_address(2)!r}, {addresses.SEARCH_PORT})
    )
"""
    subprocess.run(lab.command("3", [sys.executable, "-c", script]), check=True, timeout=60)
    wait_until(lambda: lab.inspect("2")["counters"]["ignored"].get("stale"))
    assert lab.inspect("2")["counters"]["ignored"]["malformed"] == 3
    assert lab.search() == before.host


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (actions.CutLink("0", "11"), "no link between 0 and 11"),
        (actions.HotSpot("99"), "99"),
        (actions.HotSpot("1", 1.5), "at most 1"),
        (actions.SetDemand("zipf:x"), "zipf"),
        (actions.SetPolicy("verifed"), "verified"),
        (actions.DropControl(2), "from 0 to 1"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(lab, action, message):
    before = lab.status().world
    with pytest.raises(InputError, match=message):
        lab.apply(action)
    assert lab.status().world == before


def test_a_lab_cannot_be_reset_to_another_network(lab):
    with pytest.raises(InputError, match="another map"):
        lab.reset(plan_for("ring:12"))
