"""Unmodified servers as the service: their connections last through moves."""

import hashlib
import json
import random
import shlex
import subprocess
import sys

import pytest

from cdsma.errors import InputError, RunError
from testbed.lab import Lab
from testbed.record import events
from testbed.spec import actions
from tests.support.plans import plan_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

PYTHON = shlex.quote(sys.executable)
ECHO = """
import socket
server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
server.bind(("", 7))
while True:
    server.sendto(*server.recvfrom(100))
"""
ASK = """
import socket
client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
client.settimeout(30)
client.connect(("service", 7))
client.send(b"there?")
print(client.recv(100).decode())
"""
# Reads a quarter of the file for each line that it is given.
DOWNLOAD = """
import hashlib, http.client, socket, sys
connection = http.client.HTTPConnection("service", 8000, timeout=60)
connection.connect()
connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**18)
connection.request("GET", "/file")
answer, digest = connection.getresponse(), hashlib.sha256()
quarter = answer.length // 4
for _ in sys.stdin:
    digest.update(answer.read(quarter))
    print(digest.hexdigest(), flush=True)
"""
# Each quarter is more than both ends' buffers. Left to itself, the client's can grow to 32 MB.
CONTENTS = random.Random(1).randbytes(4 * 12 * 2**20)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    (folder / "file").write_bytes(CONTENTS)
    command = (
        f"iperf3 -s & {PYTHON} -c {shlex.quote(ECHO)} & "
        f"{PYTHON} -m http.server --directory {shlex.quote(str(folder))} 8000"
    )
    plan = plan_for("grid:2x3", service=command, port=8000, start="0", window=0.3, routing="ecmp")
    with Lab(plan) as lab:
        wait_until(lambda: listening(lab) >= {"7", "5201"}, "the other servers")
        yield lab


def in_service(lab, *argv):
    command = lab.command("0", ["ip", "netns", "exec", "service", *argv])
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def listening(lab):
    return {
        row.split()[4].rpartition(":")[2] for row in in_service(lab, "ss", "-Hlntu").splitlines()
    }


def delivered(lab, node):
    return lab.inspect(node)["counters"]["delivered"]


def test_a_download_lasts_through_three_moves(lab):
    command = lab.command("3", [sys.executable, "-c", DOWNLOAD])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, bufsize=1, **pipes) as client:
        for host in ("0", "5", "3", "2"):
            lab.apply(actions.Move(host))
            before = delivered(lab, host)
            print(file=client.stdin)
            digest = client.stdout.readline().strip()
            assert delivered(lab, host) > before + 10
    assert digest == hashlib.sha256(CONTENTS).hexdigest()


def test_one_iperf3_connection_lasts_through_three_moves_and_is_the_demand(lab):
    argv = ["iperf3", "-c", "service", "-t", "120", "-b", "5M", "-l", "1400", "--json"]
    # The shell ends iperf3 in good order when its input closes.
    script = f"{shlex.join(argv)} & read _; kill -INT $!; wait"
    command = lab.command("5", ["sh", "-c", script])
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        connections = set()
        for host in ("2", "1", "4", "0"):
            lab.apply(actions.Move(host))
            before = delivered(lab, host)
            wait_until(lambda: delivered(lab, host) > before + 100, f"data at {host}")  # noqa: B023
            rows = in_service(lab, "ss", "-Htn", "state", "established", "sport = 5201")
            connections |= {row.split()[-1] for row in rows.splitlines()}
        assert lab.search() == "5"
        report = json.loads(client.communicate(timeout=60)[0])
    assert len(connections) == 2  # iperf3's control connection and its one stream
    assert report["error"].startswith("interrupt")
    assert report["end"]["sum_sent"]["bytes"] > 400 * 1400
    wait_until(lambda: lab.status().world.demand["5"] == 1, "the measured demand")


def test_udp_is_answered_after_the_hosts_death(lab):
    host = wait_until(lambda: (now := lab.status()).standby and now.host, "a standby")
    lab.apply(actions.CrashNode(host))
    wait_until(lambda: lab.status().host != host, "the takeover")
    asker = next(node for node in "1234" if node != host)
    answer = subprocess.run(lab.command(asker, [sys.executable, "-c", ASK]), capture_output=True)
    assert answer.stdout == b"there?\n"
    lab.apply(actions.RestartNode())


def test_demand_cannot_be_set(lab):
    with pytest.raises(InputError, match="real traffic is the demand"):
        lab.apply(actions.HotSpot("1"))


def test_a_server_that_exits_is_reported(lab):
    in_service(lab, "sh", "-c", "kill $(ip netns pids service | grep -vx $$) 2>/dev/null; true")
    assert any(
        isinstance(event, events.Note) and "service has exited" in event.text
        for event in lab.events()
    )


def test_a_server_that_fails_to_start_is_quoted():
    plan = plan_for("grid:1x2", service="echo no licence >&2; exit 3", port=80)
    with pytest.raises(RunError, match=r"(?s)status 3 before it listened on port 80.*no licence"):
        Lab(plan)
