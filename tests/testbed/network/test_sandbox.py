"""A sandbox keeps to itself, and leaves nothing behind."""

import os
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import networkx as nx
import pytest

from cdsma.errors import RunError
from testbed.network import sandbox
from testbed.network.sandbox import Sandbox, enter_command
from tests.support.bare_network import BareNetwork, ping, shell
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

CREATOR = """
import sys, networkx, pathlib
from tests.support.bare_network import BareNetwork, shell
net = BareNetwork(networkx.path_graph(2), pathlib.Path(sys.argv[1]))
net.call(shell, "h0", sys.argv[2] + "; setsid sleep 300 &")
print(net.sandbox.pid, flush=True)
sys.stdin.read()
"""
LITTER = "ipcmk -M 54321 -S 123 && touch /dev/shm/{0} /tmp/{0} && mktemp -d --tmpdir {0}XXX"
"""What PostgreSQL and other programs leave when they are killed, and one file of the user's."""


def processes_beside(pid):
    """Every process in the PID namespace of ``pid``, by name."""
    namespace, found = os.readlink(f"/proc/{pid}/ns/pid"), {}
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            if os.readlink(entry / "ns/pid") == namespace:
                found[int(entry.name)] = (entry / "comm").read_text().strip()
        except OSError:
            continue
    return found


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def machine_state():
    settings = ["kernel/pty/max", "fs/file-max", "net/core/rmem_max", "net/core/rmem_default"]
    settings += ["net/ipv4/ip_forward", "net/ipv4/neigh/default/gc_thresh3"]
    return (
        [path.read_text() for name in settings if (path := Path("/proc/sys", name)).exists()],
        socket.if_nameindex(),
        Path("/proc/self/mounts").read_text(),
        [sorted(Path("/run").glob(f"{name}/**/*")) for name in ("cdsma", "netns", "openvswitch")],
    )


def litter_of(name):
    """What the machine has of ``LITTER``."""
    found = [
        path
        for folder in {"/dev/shm", "/tmp", gettempdir()}
        for path in Path(folder).glob(f"{name}*")
    ]
    for kind, size in ("shm", "54321"), ("sem", "123"):
        rows = Path("/proc/sysvipc", kind).read_text().splitlines()
        found += [row for row in rows if row.split()[3] == size]
    return found


def test_nothing_is_left_after_its_creator_is_killed(tmp_path):
    before, name = machine_state(), f"litter-{os.getpid()}-"
    command = [sys.executable, "-c", CREATOR, str(tmp_path), LITTER.format(name)]
    checkout = Path(__file__).parents[3]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=checkout, **pipes) as creator:
        pid = int(creator.stdout.readline())
        wait_until(lambda: "sleep" in processes_beside(pid).values())
        inside = processes_beside(pid)
        assert {"ovs-vswitchd", "ovsdb-server", "bash"} <= set(inside.values())
        assert machine_state() == before
        entered = f"{LITTER.format(name)} && ipcs -m && ls $TMPDIR"
        seen = subprocess.check_output([*enter_command(pid, "h1"), "sh", "-c", entered], text=True)
        assert (seen.count(" 54321 "), seen.count(f"\n{name}")) == (2, 2)
        creator.send_signal(signal.SIGKILL)
    wait_until(lambda: not any(map(is_running, inside)), "the sandbox's processes to end")
    assert machine_state() == before
    assert litter_of(name) == [Path("/tmp", name)]
    os.unlink(f"/tmp/{name}")


def test_a_folder_in_the_machines_memory_stays_shared(tmp_path):
    with TemporaryDirectory(dir="/dev/shm") as folder:
        assert Sandbox(["touch", f"{folder}/result"], log=tmp_path / "log").wait(60) == 0
        assert os.listdir(folder) == ["result"]


def test_two_networks_run_at_once_and_can_be_entered(tmp_path, monkeypatch):
    (first := tmp_path / "a").mkdir()
    (second := tmp_path / "b").mkdir()
    monkeypatch.chdir(second)
    with (
        BareNetwork(nx.path_graph(2), first) as one,
        BareNetwork(nx.path_graph(3), second) as other,
    ):
        assert one.call(ping, 0, 1)
        assert other.call(ping, 0, 2)
        assert "Network is unreachable" in one.call(shell, "r0", "ip route get 10.0.2.2")
        command = [*enter_command(other.sandbox.pid, "r1"), "sh", "-c", "ls /sys/class/net; pwd -P"]
        seen = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        assert seen == ["lan", "lo", "to0", "to2", str(second)]


def test_it_has_no_way_out_and_reports_its_programs_end(tmp_path):
    log = tmp_path / "log"
    box = Sandbox(["sh", "-c", "ip -brief address show up; ip route; sleep 300 & exit 3"], log=log)
    assert box.wait(60) == 3
    assert log.read_text() == ""


def test_it_outlives_the_thread_that_made_it_and_passes_descriptors(tmp_path):
    ours, theirs = socket.socketpair()
    made = []
    echo = f"import os; os.write({theirs.fileno()}, os.read({theirs.fileno()}, 9))"
    argv = [sys.executable, "-c", f"{echo}; os.close({theirs.fileno()}); os.read(os.pipe()[0], 1)"]
    with ours, theirs:
        thread = threading.Thread(
            target=lambda: made.append(
                Sandbox(argv, log=tmp_path / "log", pass_fds=[theirs.fileno()])
            )
        )
        thread.start()
        thread.join()
        theirs.close()
        [box] = made
        try:
            ours.sendall(b"hello")
            assert ours.makefile("rb").read() == b"hello"
            assert box.wait(0) is None
            os.kill(box.pid, signal.SIGTERM)
            assert box.wait(60) == 128 + signal.SIGTERM
        finally:
            box.kill()


def test_a_detached_one_outlives_its_creator(tmp_path):
    script = (
        "import sys, pathlib; from testbed.network.sandbox import Sandbox;"
        "print(Sandbox(['sleep', '120'], log=pathlib.Path(sys.argv[1]), detach=True).pid)"
    )
    pid = int(subprocess.check_output([sys.executable, "-c", script, tmp_path / "log"]))
    try:
        subprocess.run([*enter_command(pid, None), "true"], check=True)
        assert "sleep" in processes_beside(pid).values()
    finally:
        os.kill(pid, signal.SIGKILL)


def test_a_missing_program_is_named(tmp_path):
    with pytest.raises(RunError, match="no-such-program"):
        Sandbox(["no-such-program"], log=tmp_path / "log")


def test_the_machines_own_network_is_never_prepared():
    with pytest.raises(RunError, match="inside a Sandbox"):
        sandbox.prepare()
