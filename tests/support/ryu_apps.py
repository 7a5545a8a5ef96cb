"""Ryu's own apps, unmodified: each must do its job at every one of several starts.

Usage: scripts/python --lab -m tests.support.ryu_apps [--starts 10] [APP...]
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from testbed.lab import Lab
from testbed.record.runfolder import RunFolder
from testbed.spec import actions
from tests.support.plans import plan_for
from tests.support.service_address import output
from tests.support.waiting import wait_until

_HTTP = """
import http.client, sys
connection = http.client.HTTPConnection("localhost", 8080, timeout=30)
connection.request(*sys.argv[1:])
print(connection.getresponse().read().decode(), end="")
"""


def rest(lab, method, path, body=None):
    request = [method, path, *([json.dumps(body)] if body else [])]
    return output(lab, "@controller", sys.executable, "-IS", "-c", _HTTP, *request)


def pings(lab, seconds):
    return " 0% packet loss" in output(lab, "1", "ping", "-c1", f"-W{seconds}", "service")


def simple_switch_13(lab):
    assert pings(lab, 30)
    assert any("priority=1,in_port=1,dl_src" in flow for flow in lab.inspect("1")["flows"])


def simple_monitor_13(lab):
    log = lab.folder.logs / "controller.log"
    wait_until(lambda: "rx-pkts" in log.read_text() and "0002        1 02:" in log.read_text())


def ofctl_rest(lab):
    assert pings(lab, 30)
    rule = {"dpid": 2, "priority": 9, "match": {"eth_type": 0x800, "ip_proto": 1}}
    assert rest(lab, "POST", "/stats/flowentry/add", rule) == ""
    wait_until(lambda: not pings(lab, 0.3), "the rule")
    assert 9 in [flow["priority"] for flow in json.loads(rest(lab, "GET", "/stats/flow/2"))["2"]]


def rest_firewall(lab):
    assert lab.status().answered == 0
    rest(lab, "PUT", "/firewall/module/enable/all")
    rest(lab, "POST", "/firewall/rules/all", {"dl_type": "IPv4", "nw_proto": "UDP"})
    wait_until(lambda: lab.status().answered and lab.status().served == 1, "answers")
    assert not pings(lab, 0.3)


JOBS = {
    job.__name__: job for job in (simple_switch_13, simple_monitor_13, ofctl_rest, rest_firewall)
}


def does_its_job(app, folder):
    plan = plan_for("grid:1x2", start="0", rate=30, state_mb=0, app=app)
    with Lab(plan, RunFolder.create(folder, plan), continuous=True, search_now=False) as lab:
        JOBS[app](lab)
        lab.apply(actions.Move("1"))
        result = lab.finish()
    assert (result.final, result.requests.lost) == ("1", 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("apps", nargs="*", default=list(JOBS))
    parser.add_argument("--starts", type=int, default=10)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for app in options.apps:
            for start in range(1, options.starts + 1):
                does_its_job(app, Path(scratch, f"{app}-{start}"))
                print(f"{app}: {start} of {options.starts}", flush=True)


if __name__ == "__main__":
    main()
