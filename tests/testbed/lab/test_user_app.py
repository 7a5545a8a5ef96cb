"""The user's own Ryu app beside ours, and a capture of the channel that they share."""

import subprocess
from pathlib import Path

import pytest
from scapy.layers.inet import TCP
from scapy.utils import rdpcap

from cdsma.errors import InputError
from testbed.lab import Lab
from testbed.lab.capture import Capture
from testbed.record.runfolder import RunFolder
from testbed.spec import actions
from tests.support.commands import CDSMA, cdsma, lab_name
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

EXAMPLE = str(Path(__file__).parents[3] / "examples" / "firewall_app.py")
PACKET_IN, PACKET_OUT, FLOW_MOD = 10, 13, 14


@pytest.mark.parametrize("controller", ["os-ken", "ryu"])
def test_the_example_runs_beside_ours(controller, tmp_path):
    plan = plan_for("grid:1x2", start="0", rate=50, state_mb=0, app=EXAMPLE, controller=controller)
    folder = RunFolder.create(tmp_path / "run", plan)
    with lab_name() as name, Lab(plan, folder, name=name) as lab:
        with Capture(lab, openflow=True, out=tmp_path / "channel.pcap") as capture:
            lab.apply(actions.Move("1"))
        subprocess.run(lab.command("0", ["ping", "-c1", "-W30", "service"]), check=True)
        log = folder.logs / "controller.log"
        wait_until(lambda: "10.0.0.2 pings 10.255.0.1" in log.read_text(), "the app's report")
        trace = lab.command("0", ["traceroute", "-T", "-p23", "-m1", "-q1", "-w0.2", "service"])
        assert subprocess.run(trace, capture_output=True, text=True).stdout.endswith("*\n")

        def dropped():
            return [f for f in lab.inspect("0")["flows"] if "tp_dst=23" in f and "packets=1," in f]

        wait_until(dropped, "the app's rule to count the packet")
        if controller == "os-ken":
            command = [*CDSMA, "capture", "--openflow", "--name", name, "--seconds", "60"]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            with subprocess.Popen(command, text=True, **pipes) as printing:
                printing.stderr.readline()
                lab.apply(actions.Move("0"))
                assert any("FLOW_MOD, FLOW_MOD, BARRIER_REQUEST" in row for row in printing.stdout)
                printing.terminate()
            assert cdsma("capture", "0", "--openflow", "--name", name).status == 2
        result = lab.finish()
    assert_nothing_lost(result)
    assert "malformed" not in log.read_text()
    segments = [bytes(packet[TCP].payload) for packet in rdpcap(str(capture.path))]
    assert {data[1] for data in segments if data} >= {PACKET_IN, PACKET_OUT, FLOW_MOD}
    assert "Give --app again" in cdsma("run", folder.path).err


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("mine.py", None, "cannot read"),
        ("mine.txt", "", "takes a .py file"),
        ("mine.py", "def f(:", "not valid Python.*line 1"),
        ("mine.py", "import absent", "stopped with --app.*No module named 'absent'"),
        ("mine.py", "x = 1", "has no app"),
    ],
)
def test_a_file_that_is_no_app_is_refused(name, text, message, tmp_path):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        Lab(plan_for("grid:1x2", app=str(tmp_path / name)))
