"""The commands of a lab that stays up, as its user meets them. The tests share one lab."""

import json
import os
import pty
import select
import signal
import subprocess
import typing
import urllib.request
from pathlib import Path

import pytest
from scapy.utils import rdpcap

from testbed.cli.event import app
from testbed.lab import Lab, layers
from testbed.lab.capture import Capture
from testbed.record import events
from testbed.spec import actions
from tests.support.commands import CDSMA, cdsma, cdsma_process, lab_name
from tests.support.waiting import wait_until

packets = pytest.mark.packets

# Node numbers: Bonn 0, Graz 1, Köln 2, Linz 3, Wien 4. Linz has Wien's demand and its own.
MAP = "Bonn,Köln\nKöln,Linz\nBonn,Graz\nGraz,Linz\nLinz,Wien\n"
DEMAND = "node,demand\nBonn,1\nKöln,1\nGraz,1\nLinz,4\nWien,3\n"


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "map.csv").write_text("source,target\n" + MAP)
    (folder / "demand.csv").write_text(DEMAND)
    options = ["--demand", "demand.csv", "--start", "Bonn", "--rate", 300, "--window", 0.3]
    with lab_name() as name:
        up = cdsma_process("up", "map.csv", "-n", name, *options, "--json", cwd=folder)
        assert up.json()["name"] == name
        assert "cdsma down" in up.err
        yield Lab.attach(name)


@pytest.fixture
def lab(started, monkeypatch):
    monkeypatch.setenv("CDSMA_LAB", started.name)
    return started


def event(*words):
    done = cdsma("event", *words)
    assert done.status == 0, done.err
    return done.err


def status():
    return cdsma("status", "--json").json()["labs"][0]


def pids_in(lab):
    return {entry.name for entry in Path(f"/proc/{lab.pid}/root/proc").glob("[0-9]*")}


def runs_in(lab, word):
    def command(pid):
        try:
            return Path(f"/proc/{lab.pid}/root/proc/{pid}/cmdline").read_text()
        except OSError:
            return ""

    return any(command(pid).startswith(word) for pid in pids_in(lab))


def test_every_action_has_a_command():
    tags = {kind.__struct_config__.tag for kind in typing.get_args(actions.Action)}
    assert tags <= {command.name for command in app.registered_commands}


@pytest.mark.parametrize("words", ["status", "exec a true", "shell", "event search", "down"])
def test_a_lab_that_is_not_up_is_refused(words):
    first, *rest = words.split()
    arguments = (
        [first, *rest, "-n", "absent"] if first != "exec" else [first, "-n", "absent", *rest]
    )
    done = cdsma(*arguments)
    assert done.status == 2
    assert "No lab named absent is up" in done.err


def test_with_several_labs_up_none_is_chosen_silently(monkeypatch):
    monkeypatch.setattr(Lab, "names", lambda: ["one", "two"])
    done = cdsma("down")
    assert (done.status, "one, two. Choose one with --name" in done.err) == (2, True)


@packets
def test_the_lab_outlives_up_and_places_its_service(lab):
    assert "The service is at Linz" in event("settle")
    text = cdsma("status").out
    assert "at Linz, standby at" in text
    assert "the optimum is 0.70 at Linz" in text
    node = cdsma("status", "@host", "--json").json()
    assert (node["node"], node["address"], node["host_name"]) == ("Linz", "10.0.3.2", "linz")
    assert any("10.255.0.1" in rule for rule in node["flows"])
    assert "10.0.3.2 (linz)" in cdsma("status", "linz").out


@packets
def test_a_name_in_use_is_refused_and_leaves_no_folder(lab, tmp_path):
    done = cdsma("up", "grid:2x2", "--out", tmp_path / "out")
    assert (done.status, "already up" in done.err) == (2, True)
    assert not (tmp_path / "out").exists()


@packets
def test_exec_has_the_callers_streams_folder_and_status(lab, tmp_path):
    script = "cat; pwd; traceroute -q1 wien | awk 'NR > 1 {print $2}'; exit 7"
    done = cdsma_process("exec", "Graz", "--", "sh", "-c", script, stdin="typed\n", cwd=tmp_path)
    hops = ["graz-router", "linz-router", "wien-router", "wien"]
    assert (done.status, done.out.split()) == (7, ["typed", str(tmp_path), *hops])
    script = "ip -o link; readlink /proc/self/ns/ipc; mktemp; no-such"
    missing = cdsma_process("exec", "--router", "Wien", "--", "sh", "-c", script)
    assert (missing.status, "to3" in missing.out) == (127, True)
    assert os.readlink(f"/proc/{lab.pid}/ns/ipc") in missing.out and "/run/cdsma/" in missing.out


@packets
@pytest.mark.parametrize(("ending", "expected"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_command_ends_with_exec(lab, ending, expected):
    with subprocess.Popen([*CDSMA, "exec", "Bonn", "--", "sleep", "100"]) as process:
        wait_until(lambda: runs_in(lab, "sleep\x00100"), "the command")
        process.send_signal(ending)
        assert process.wait(60) == expected
    wait_until(lambda: not runs_in(lab, "sleep\x00100"), "the command's end", timeout=30)


@packets
def test_a_script_drives_mininets_cli_and_the_lab_follows(lab):
    script = (
        "names\nh0 ping -c1 h4\nlink r0 r1 down\nr0 ip route get 10.0.1.2\nlink r0 r4 down\n"
        "switch s1 stop\nswitch s1 start\npy len(net.hosts)\nh0 sleep 101 &\n"
    )
    done = cdsma_process("shell", stdin=script)
    assert done.status == 0
    for text in ("h2 s2 r2  Köln", "1 received", "dev to2", "no link between r0 and r4", "\n5\n"):
        assert text in done.out
    assert status()["world"]["links_down"] == [["Bonn", "Graz"]]
    event("restore-links")
    assert status()["world"]["links_down"] == []
    wait_until(lambda: lab.inspect("Graz")["flows"], "the new switch's rules")
    wait_until(lambda: not runs_in(lab, ("sleep\x00101", "bash")), "the shells' end", timeout=30)


@packets
def test_ctrl_c_in_the_shell_stops_only_the_nodes_command(lab):
    ours, theirs = pty.openpty()
    seen = bytearray()

    def expect(text):
        def heard():
            if select.select([ours], [], [], 0)[0]:
                seen.extend(os.read(ours, 4096))
            return text in seen

        wait_until(heard, text)
        del seen[: seen.index(text) + len(text)]

    with subprocess.Popen([*CDSMA, "shell"], stdin=theirs, stdout=theirs, stderr=theirs) as shell:
        try:
            expect(b"mininet> ")
            os.write(ours, b"h0 ping -c 100 h1\r")
            expect(b"bytes from 10.0.1.2")
            os.write(ours, b"\x03")
            expect(b"packets transmitted")
            expect(b"mininet> ")
            os.write(ours, b"exit\r")
            assert shell.wait(60) == 0
        finally:
            shell.kill()
            os.close(ours)
            os.close(theirs)
    assert lab.name in Lab.names()


@packets
def test_a_captured_link_shows_a_search_and_a_move_as_our_layers(lab, tmp_path):
    event("settle")
    with Capture(lab, "Linz", "Wien", out=tmp_path / "link.pcap") as capture:
        event("move", "Wien")
        event("settle")
    found = rdpcap(str(capture.path))
    assert (len(found), capture.dropped) == (capture.count, 0)
    ours = [layer for packet in found if (layer := packet.getlayer(layers.CDSMA))]
    assert {"request", "reply", "advertisement", "report", "yield"} <= {m.kind for m in ours}
    assert {m.message.host for m in ours if m.kind == "advertisement"} == {3, 4}
    assert all(layers.CDSMA in packet for packet in found if "UDP" in packet)


@packets
def test_capture_filters_counts_and_never_overwrites(lab, tmp_path):
    file, requests = tmp_path / "host.pcap", ["--filter", "udp dst port 7400", "--count", 5]
    assert "5 packets" in cdsma("capture", "Wien", "-o", file, *requests).err
    assert [(p["IP"].dst, p[layers.Request].message.node) for p in rdpcap(str(file))] == [
        ("10.255.0.1", 4)
    ] * 5
    saved = file.read_bytes()
    assert cdsma("capture", "Wien", "-o", file, *requests).status == 2
    assert file.read_bytes() == saved
    lines = cdsma("capture", "Linz", "--router", *requests).out.splitlines()
    assert [".4 > 10.0." in line and "Request(node=" in line for line in lines] == [True] * 5


@packets
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("capture Bonn Wien", "no link between Bonn and Wien"),
        ("capture Bonn --filter nonsense(", "not a capture filter"),
        ("capture Bonn --seconds nan", "must be above 0"),
        ("event move Wein", "did you mean 'Wien'"),
        ("event move @nowhere", "there is no role"),
        ("event set-routing theory", "must be sp or ecmp"),
        ("event hot-spot Wien --share 2", "at most 1"),
        ("event play sunrise", "no scenario file or name"),
    ],
)
def test_bad_input_is_refused(lab, words, message):
    done = cdsma(*words.split())
    assert (done.status, message in done.err) == (2, True), done.err


@packets
def test_events_change_the_lab(lab):
    for words in ("set-routing MP", "set-policy verified", "hot-spot Graz --share 0.9"):
        event(*words.split())
    event("crash-daemon", "Köln" if status()["standby"] != "Köln" else "Bonn")
    assert "the daemon at" in cdsma("status").out
    event("restart-node")
    assert "The service is at Graz" in event("settle")
    world = status()["world"]
    assert (world["routing"], world["policy"], world["daemons_down"]) == ("ecmp", "verified", [])


@packets
def test_web_serves_a_running_lab_and_leaves_it_up(lab):
    with subprocess.Popen([*CDSMA, "web"], stderr=subprocess.PIPE, text=True) as web:
        try:
            url = next(line for line in web.stderr if line.startswith("Open ")).split()[1]
            opener = urllib.request.build_opener(
                urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
            )
            with opener.open(url, timeout=60) as page:
                assert b"<html" in page.read().lower()
        finally:
            web.send_signal(signal.SIGINT)
            web.communicate(timeout=60)
    assert (web.returncode, lab.name in Lab.names()) == (0, True)


@packets
def test_down_saves_the_result_and_ends_everything(lab):
    # A suspended command must not hold the lab up.
    with subprocess.Popen([*CDSMA, "exec", "Bonn", "sleep", "102"], stderr=subprocess.PIPE) as held:
        try:
            wait_until(lambda: runs_in(lab, "sleep\x00102"), "the command")
            held.send_signal(signal.SIGSTOP)
            result = cdsma("down", "--json").json()
        finally:
            held.send_signal(signal.SIGCONT)
        assert b"The lab ended before the command did" in held.communicate(timeout=60)[1]
    assert result == json.loads((lab.folder.path / "result.json").read_text())
    assert (result["requests"]["applied_twice"], result["requests"]["records_agree"]) == (0, True)
    assert isinstance(lab.folder.events()[-1], events.Finished)
    assert lab.name not in Lab.names()
    assert not os.path.exists(f"/proc/{lab.pid}/ns/net")
