"""What is asked of CRIU, and what is made of its answers."""

import os
import subprocess
from pathlib import Path

import pytest

from cdsma.errors import InputError
from testbed.network import checkpoints, criu

CHECKOUT = Path(__file__).parents[3]


@pytest.mark.parametrize("can_skip", [True, False])
def test_criu_is_told_to_lock_no_connection_if_it_takes_that_option(
    can_skip, tmp_path, monkeypatch
):
    """Its help does not list the option in any version."""
    program, asked = tmp_path / "criu", tmp_path / "asked"
    refusal = "" if can_skip else "*skip*) exit 1 ;;"
    program.write_text(
        f'#!/bin/sh\ncase "$*" in {refusal} *--version) echo Version: 4 ;;\n'
        f'dump*) echo "$*" >{asked} ;; esac\n'
    )
    program.chmod(0o755)
    monkeypatch.setenv("CDSMA_CRIU", str(program))
    checkpoints.checkpoint(1, tmp_path).close()
    assert ("--network-lock skip" in asked.read_text()) == can_skip


@pytest.mark.packets
def test_a_criu_that_only_passes_its_own_check_is_the_machines_fault(tmp_path, monkeypatch):
    program = tmp_path / "criu"
    program.write_text(
        '#!/bin/sh\ncase "$*" in *--version) echo Version: 4.1.1 ;;\n'
        'dump*) echo "Error (sockets.c:1): no TCP"; exit 1 ;; esac\n'
    )
    program.chmod(0o755)
    monkeypatch.setenv("CDSMA_CRIU", str(program))
    with pytest.raises(
        InputError, match=r"on this machine. CRIU 4.1.1 .*: no TCP. This kernel takes"
    ):
        criu.require()


@pytest.mark.parametrize(
    ("cause", "capable", "words"),
    [
        ("Can't get rlimit 0: Operation not permitted", False, "machine is the cause"),
        ("Can't get rlimit 0: Operation not permitted", True, "server is the cause"),
        (
            "Some file locks are hold by dumping tasks",
            False,
            "server is the cause: it holds a lock",
        ),
    ],
)
def test_a_refusal_says_whose_fault_it_is(cause, capable, words, monkeypatch):
    monkeypatch.setattr(criu, "_has_capability", lambda _: capable)
    assert words in str(criu.refusal(cause))


def test_no_criu_is_taken_from_a_mirror_without_the_distributions_signature(tmp_path):
    """Even on a machine whose own apt would take it."""
    arch = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    for release in ("testing", "resolute"):
        (index := tmp_path / f"mirror/dists/{release}/main/binary-{arch}").mkdir(parents=True)
        (index / "Packages").write_text(f"Package: criu\nVersion: 9\nArchitecture: {arch}\n")
    (tmp_path / "sources.list").write_text(f"deb file:{tmp_path}/mirror stable main\n")
    (tmp_path / "apt.conf").write_text(
        f'Dir::Etc {{ SourceList "{tmp_path}/sources.list"; SourceParts "{tmp_path}/mirror"; }};\n'
        'Acquire::AllowInsecureRepositories "true";\n'
    )
    done = subprocess.run(
        ["sh", CHECKOUT / "scripts/setup/fetch-criu", CHECKOUT, tmp_path / "cache"],
        env=os.environ | {"APT_CONFIG": str(tmp_path / "apt.conf")},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "no CRIU with a good signature" in done.stderr) == (2, True)
    assert "does not have a Release file" in done.stderr
    assert list((tmp_path / "cache").iterdir()) == []
