import json
import os
import shutil

import pytest

from testbed.cli import doctor
from tests.support.commands import cdsma


def states(outcome):
    return {check["name"]: (check["state"], check["detail"]) for check in outcome["checks"]}


@pytest.mark.packets
def test_a_sound_machine_is_proved_by_a_move():
    report = cdsma("doctor", "--json").json()
    state, detail = states(report)["lab"]
    assert (report["ok"], state) == (True, "ok")
    assert "moved 0 → " in detail


def test_all_that_is_missing_is_named_with_its_fix(monkeypatch):
    real = shutil.which
    absent = ("ovs-vswitchd", "mnexec", "iperf3")
    monkeypatch.setattr(
        shutil, "which", lambda name, **k: None if name in absent else real(name, **k)
    )
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(doctor, "Lab", None)
    done = cdsma("doctor", "--json")
    report = json.loads(done.out)
    found = states(report)
    assert (done.status, report["ok"], found["lab"][0]) == (1, False, "skipped")
    assert found["system"][0] == found["programs"][0] == "fail"
    assert "sudo" in found["system"][1]
    assert {"mininet", "openvswitch-switch"} <= set(found["programs"][1].split())
    assert found["tools"][0] == "note"
    assert "apt-get install iperf3" in found["tools"][1]
