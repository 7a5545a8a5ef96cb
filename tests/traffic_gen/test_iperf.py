import json
import os
import shutil
import subprocess
import sys

import pytest

from cdsma.errors import RunError
from traffic_gen.iperf import measure_throughput, received_mbps


def output(error, *megabytes):
    intervals = [{"sum": {"bytes": amount * 1e6, "seconds": 0.5}} for amount in megabytes]
    return json.dumps({"intervals": [*intervals, {"streams": []}], "error": error})


def test_only_the_last_seconds_count():
    text = output("interrupt - the client has terminated", 9, 1, 2)
    assert received_mbps(f"warning: a note\n{text}\niperf3: interrupt", 1) == pytest.approx(24)
    assert received_mbps(text) == pytest.approx(64)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (output("control socket has closed unexpectedly", 1), "control socket"),
        ('{"intervals": []}', "time limit"),
        ("nsenter: no such process", "no result: nsenter"),
        ("", "no output"),
    ],
)
def test_a_failure_is_never_taken_for_a_rate(text, message):
    with pytest.raises(RunError, match=message):
        received_mbps(text)


def test_a_program_that_does_not_start_is_an_error():
    with pytest.raises(RunError, match="could not listen"):
        measure_throughput(lambda node, arguments: ["false"], [1], 0, streams=1, seconds=1)


BACKGROUND = """
import subprocess, time
from traffic_gen.iperf import background_load

script = "link set lo up\\naddress add 10.0.1.2 dev lo\\nlink set lo mtu 1500\\n"
subprocess.run(["ip", "-batch", "-"], input=script, text=True, check=True)
with background_load(lambda node, command: command, [1], 0, mbps=4, streams=2) as stop:
    time.sleep(2)
    print(stop())
"""

# Its sending threads spin for as long as --bitrate holds them back. As a client it
# also insists on CUBIC.
SPINNING = """#!/bin/sh
case "$*" in
--version) echo "iperf 3.16 (cJSON 1.7.15)" ;;
*--bitrate*) exit 1 ;;
*--server* | *"--congestion cubic"*) exec {real} "$@" ;;
esac
"""


@pytest.mark.packets
@pytest.mark.parametrize("as_3_16", [False, True])
def test_background_load_keeps_to_its_rate_without_the_option_that_spins(as_3_16, tmp_path):
    if as_3_16:
        (tmp_path / "iperf3").write_text(SPINNING.format(real=shutil.which("iperf3")))
        (tmp_path / "iperf3").chmod(0o755)
    done = subprocess.run(
        ["unshare", "--net", sys.executable, "-c", BACKGROUND],
        env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    print(done.stdout)
    assert 2 < float(done.stdout) < 5  # unpaced, it would be thousands
