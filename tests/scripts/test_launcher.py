"""The launcher's decisions, in a copy of the scripts with stand-ins for sudo and the installers."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from cdsma.errors import InputError
from testbed.cli.commands import COMMANDS
from testbed.network.programs import PACKAGES, install_on_first_use
from testbed.spec.toml_file import read_toml
from tests.support.waiting import wait_until

CHECKOUT = Path(__file__).resolve().parents[2]

# Makes an "environment" whose pip and uv only keep a record, and wait at a gate if there is one.
PYTHON = """
case "$*" in
*" venv --without-pip "*)
    echo venv >>"$RECORD"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python"; cp "$0" "$4/bin/uv"
    printf '#!/bin/sh\\nprintf "[%%s]" cdsma "$@"\\n' >"$4/bin/cdsma"; chmod +x "$4/bin/cdsma" ;;
*--requirement*)
    echo "pins $*" | sed 's/ .*setup./ /' >>"$RECORD"
    [ ! -p "$RECORD.gate" ] || read -r _ <"$RECORD.gate"
    [ ! -e "$RECORD.offline" ] || { echo no network; exit 1; } ;;
*os.__file__*) dirname "$RECORD" ;;
esac
"""
RECORDING = 'echo "${0##*/} $*" >>"$RECORD"'
# Each package tries to start its service, as Debian's do.
APT = f"""{RECORDING}
for word; do
    case $word in DPkg::Path=*) word=${{word#*=}}; shims=${{word%%:*}} ;; esac
done
[ "$1" != install ] || for package in "$word" openvswitch-switch; do
    DPKG_MAINTSCRIPT_PACKAGE=$package PATH=$shims:$PATH invoke-rc.d "$package" start
done"""


class Machine:
    def __init__(self, folder):
        self.checkout, self.bin = folder / "a checkout", folder / "bin"
        self.record = folder / "record"
        shutil.copytree(CHECKOUT / "scripts", self.checkout / "scripts")
        shutil.copy(CHECKOUT / "pyproject.toml", self.checkout)
        (folder / "ensurepip/_bundled").mkdir(parents=True)
        (folder / "ensurepip/_bundled/pip-1.whl").touch()
        self.bin.mkdir()
        self.record.touch()
        self.program("python3", PYTHON)
        self.program("id", "echo 1000")
        self.program("sudo", f'[ "$1" = -n ] || {RECORDING}')
        self.program("apt-get", APT)
        for name in ("systemctl", "invoke-rc.d", "update-rc.d"):
            self.program(name, RECORDING)
        (self.checkout / "scripts/setup/system.txt").write_text(
            "lab switch-package switch-program\n"
        )
        self.environment = {"PATH": f"{self.bin}:/usr/bin:/bin", "HOME": str(folder)}
        self.environment["RECORD"] = str(self.record)

    def program(self, name, text):
        (self.bin / name).write_text(f"#!/bin/sh\n{text}\n")
        (self.bin / name).chmod(0o755)

    def start(self, *arguments):
        return subprocess.Popen(
            [self.checkout / "scripts/cdsma", *arguments],
            env=self.environment,
            cwd=self.record.parent,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def run(self, *arguments):
        self.record.write_text("")
        with self.start(*arguments) as process:
            self.out, self.err = process.communicate(timeout=60)
        self.status = process.returncode
        return self.done()

    def done(self):
        return self.record.read_text().splitlines()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_only_what_is_missing_is_installed_and_arguments_stay_whole(machine):
    assert machine.run("simulate", "a b", "$(x)") == ["venv", "pins run.txt"]
    assert (machine.out, "installing" in machine.err) == ("[cdsma][simulate][a b][$(x)]", True)
    assert (machine.run("topo"), machine.err) == ([], "")
    assert machine.run("compare", "--scheduler=x") == ["pins dask.txt"]
    assert machine.run("topo") == []
    with (machine.checkout / "scripts/setup/run.txt").open("a") as pins:
        pins.write("new==1\n")
    assert machine.run("topo") == ["pins run.txt"]
    machine.checkout = machine.checkout.rename(machine.checkout.with_name("moved"))
    assert machine.run("topo") == ["venv", "pins run.txt"]


def age_python(machine):
    """Make every Python that the launcher can find a 3.8. Returns where a newer one is hidden."""
    newer = (machine.bin / "python3").rename(machine.record.parent / "newer")
    as_3_8 = f"""{sys.executable} -c "import sys; sys.version_info = (3, 8, 10); $2\""""
    for minor in ("", ".10", ".11", ".12", ".13", ".14"):
        machine.program(f"python3{minor}", f'[ "$1" != -V ] || exec echo Python 3.8.10; {as_3_8}')
    script = machine.checkout / "scripts/setup/install-python-packages"
    script.write_text(script.read_text().replace("/usr/bin/python3", "python3"))
    return newer


def test_a_newer_python_behind_an_old_one_is_used(machine):
    age_python(machine).rename(machine.bin / "python3.10")
    machine.program("uv", RECORDING)
    assert machine.run("topo") == ["venv", "pins run.txt"]


def test_with_only_an_old_python_uv_gets_one_once(machine):
    newer = age_python(machine)
    machine.program("uv", "echo no route to the download; exit 2")
    machine.run("topo")
    assert machine.status == 2
    assert "no route" in machine.err and "CDSMA_PYTHON" in machine.err
    folder = '"$UV_PYTHON_INSTALL_DIR/cpython-3.14/bin"'
    machine.program("uv", f"{RECORDING}; mkdir -p {folder}; cp {newer} {folder}/python3")
    assert machine.run("topo") == ["uv python install >=3.10,<3.15", "venv", "pins run.txt"]
    assert "Python 3.8.10 is too old, so uv downloads" in machine.err
    assert machine.out == "[cdsma][topo]"
    machine.checkout = machine.checkout.rename(machine.checkout.with_name("moved"))
    assert machine.run("topo") == ["venv", "pins run.txt"]


def test_sudo_is_for_labs_only(machine, tmp_path):
    (tmp_path / "model.toml").write_text("runs = 3\nsimulate = true\n")
    (tmp_path / "packets.toml").write_text("# simulate = true\n")
    without_lab = {"simulate", "reproduce", "topo", "report", "replay", "completion"}
    plain = ["--version", "run --help", "compare m --simulate", "compare model.toml", "event play"]
    rooted = ["compare packets.toml", "exec a -- ls --help", "event play follow-the-sun"]
    for command in COMMANDS:
        (plain if command in without_lab else rooted).append(f"{command} x")
    for words in plain + rooted:
        asked = any(line.startswith("sudo env") for line in machine.run(*words.split()))
        assert asked == (words in rooted), words


def test_two_first_runs_install_once(machine):
    os.mkfifo(gate := f"{machine.record}.gate")
    with machine.start("topo") as first:
        wait_until(lambda: "pins run.txt" in machine.done(), "the installation")
        with machine.start("topo") as second:
            assert "waiting for another installation" in second.stderr.readline()
            Path(gate).write_text("go\n")
            assert first.stdout.read() == second.stdout.read() == "[cdsma][topo]"
    assert machine.done() == ["venv", "pins run.txt"]


def test_an_installation_that_was_killed_or_failed_is_begun_afresh(machine):
    os.mkfifo(gate := f"{machine.record}.gate")
    with machine.start("topo") as first:
        wait_until(lambda: "pins run.txt" in machine.done(), "the installation")
        os.killpg(first.pid, signal.SIGKILL)
    os.unlink(gate)
    (offline := Path(f"{machine.record}.offline")).touch()
    machine.run("topo")
    assert (machine.status, machine.out, "no network" in machine.err) == (2, "", True)
    offline.unlink()
    assert machine.run("topo") == ["venv", "pins run.txt"]


def test_a_folder_that_is_not_ours_is_never_emptied(machine):
    (notes := machine.checkout / ".venv/notes").parent.mkdir()
    notes.write_text("mine")
    machine.run("topo")
    assert (machine.status, "CDSMA_VENV" in machine.err, notes.read_text()) == (2, True, "mine")


@pytest.mark.parametrize("was_there", [False, True])
def test_only_a_service_that_came_with_the_installation_is_left_off(machine, was_there):
    machine.program("id", "echo 0")
    machine.program("stat", "echo 0")
    machine.program(
        "dpkg-query",
        """case "$*" in
        --listfiles*openvswitch*) echo /lib/systemd/system/ovs.service; echo /etc/init.d/ovs ;;
        *openvswitch*) echo "$STATE" ;;
        esac""",
    )
    machine.environment["STATE"] = "installed" if was_there else "not-installed"
    done = machine.run("demo")
    assert machine.out == "[cdsma][demo]"
    assert "installing system packages with apt-get: switch-package" in machine.err
    assert any(re.fullmatch("apt-get install .* switch-package", line) for line in done)
    assert ("invoke-rc.d openvswitch-switch start" in done) == was_there
    assert ("systemctl disable ovs.service" in done) == (not was_there)
    assert "invoke-rc.d switch-package start" not in done
    machine.program("switch-program", "")
    assert machine.run("demo") == []


def test_what_one_option_needs_is_installed_at_its_first_use(machine, monkeypatch):
    (machine.checkout / "scripts/setup/system.txt").write_text("optional routing-suite routed\n")
    for name, value in machine.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.delenv("CDSMA_CHECKOUT", raising=False)
    with pytest.raises(InputError, match="apt-get install routing-suite"):
        install_on_first_use("routed", "routing-suite")
    assert machine.done() == []
    monkeypatch.setenv("CDSMA_CHECKOUT", str(machine.checkout))
    machine.program("apt-get", f'{APT}\n[ "$1" = update ] || cp "$0" "${{0%/*}}/routed"')
    for _ in range(2):
        assert install_on_first_use("routed", "routing-suite") == str(machine.bin / "routed")
    assert sum(line.startswith("apt-get install") for line in machine.done()) == 1
    assert "invoke-rc.d routing-suite start" not in machine.done()


def test_the_launcher_installs_every_program_that_a_lab_needs():
    rows = (CHECKOUT / "scripts/setup/system.txt").read_text().splitlines()
    listed = {row.split()[1] for row in rows if row.startswith("lab ")}
    assert set(PACKAGES.values()) - {"coreutils"} <= listed


@pytest.mark.parametrize(
    ("name", "extras"), [("run", []), ("dask", ["dask"]), ("test", ["dask", "test"])]
)
def test_the_pins_meet_the_projects_requirements(name, extras):
    project = read_toml(CHECKOUT / "pyproject.toml", print)[0]["project"]
    lines = (CHECKOUT / f"scripts/setup/{name}.txt").read_text().splitlines()
    assert not any("://" in line for line in lines)

    def here(texts):
        return [r for r in map(Requirement, texts) if not r.marker or r.marker.evaluate()]

    pinned = {canonicalize_name(r.name): next(iter(r.specifier)).version for r in here(lines)}
    wanted = [line for extra in extras for line in project["optional-dependencies"][extra]]
    for requirement in here(project["dependencies"] + wanted):
        version = pinned.get(canonicalize_name(requirement.name))
        assert version and requirement.specifier.contains(version, prereleases=True), (
            f"{requirement} is not pinned. Run scripts/update-pins."
        )
