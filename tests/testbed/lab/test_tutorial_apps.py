"""Ryu apps as people write them: each works, or the start ends and says why."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from cdsma.errors import InputError
from testbed.lab import Lab
from testbed.record import events
from testbed.spec import actions
from tests.support import ryu_apps
from tests.support.plans import assert_nothing_lost, plan_for

pytestmark = pytest.mark.packets

APPS = Path(__file__).with_name("apps")


def start(*apps, heard=None, **options):
    names = tuple(str(APPS / app) if app.endswith(".py") else app for app in apps)
    plan = plan_for("grid:1x2", start="0", rate=30, state_mb=0, app=names)
    return Lab(plan, on_event=None if heard is None else heard.append, **options)


def notes(heard):
    return [(each.source or None, each.text) for each in heard if isinstance(each, events.Note)]


@pytest.fixture(scope="module", autouse=True)
def slow():
    """Starts that spend their time waiting, so they do that beside the other tests."""
    with ThreadPoolExecutor(3) as pool:
        starts = {app: pool.submit(start, app) for app in ("never_loads.py", "drops_all.py")}
        starts["firewall"] = pool.submit(start, "rest_firewall", continuous=True, search_now=False)
        yield starts
        for each in starts.values():
            if each.exception() is None:
                each.result().close()


def test_apps_run_together_in_the_users_folder_and_are_heard(monkeypatch):
    monkeypatch.chdir(APPS)
    apps = ("clears_tables.py", "own_files.py", "topology_api.py", "uses_hub.py", "mistakes.py")
    with start(*apps, heard=(heard := [])) as lab:
        lab.apply(actions.RestartSwitch("1"))
        lab.apply(actions.Move("1"))
        result = lab.finish()
    assert_nothing_lost(result)
    assert {("own_files.py", "ports: ['23', '8023']"), ("uses_hub.py", "waited")} <= {*notes(heard)}
    [error, refusal] = sorted(note for note in result.notes if "mistakes.py" in note)[::-1]
    assert "KeyError: 'port' (line 14)" in error
    assert "priority=7, tcp_dst=23 (line 13): a field needs another" in refusal
    assert not list(APPS.glob("__pycache__"))


def test_a_table_miss_rule_takes_every_request_and_the_service_still_moves():
    with start("table_miss.py") as lab:
        lab.apply(actions.CrashController())
        lab.apply(actions.RestartController())
        lab.apply(actions.Move("1"))
        [miss] = [flow for flow in lab.inspect("0")["flows"] if "priority=0 actions=CON" in flow]
        assert_nothing_lost(lab.finish())
    assert "table=0" in miss


def test_ryus_own_apps_run_under_ryu_and_a_rule_added_by_rest_outlasts_a_move():
    with start("simple_monitor_13", "ryu.app.ofctl_rest", heard=(heard := [])) as lab:
        ryu_apps.simple_switch_13(lab)
        ryu_apps.ofctl_rest(lab)
        lab.apply(actions.Move("1"))
        assert not ryu_apps.pings(lab, 0.3)
        assert_nothing_lost(lab.finish())
    said = " ".join(text for _, text in notes(heard))
    assert "Ryu itself runs your apps" in said
    assert "cdsma exec @controller -- curl localhost:8080" in said


def test_a_firewall_that_begins_closed_can_be_opened(slow):
    lab = slow["firewall"].result()
    ryu_apps.rest_firewall(lab)
    lab.apply(actions.Move("1"))  # Its copy travels by TCP, which the firewall does not allow.
    result = lab.finish()
    assert result.requests.lost == 0
    assert not any("busy" in flag for flag in result.flags)
    assert any("`priority 65535` of table 0 drops requests" in note for note in result.notes)


@pytest.mark.parametrize(
    ("app", "message"),
    [
        ("drops_all.py", r"drops_all\.py.* at s1, the rule `priority 0` of table 0 drops requests"),
        ("never_loads.py", r"never_loads\.py did not load.*line 11"),
    ],
)
def test_no_start_hangs(slow, app, message):
    with pytest.raises(InputError, match=message):
        slow[app].result()
