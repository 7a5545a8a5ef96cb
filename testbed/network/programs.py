"""Finding and running the system's network tools."""

import os
import shutil
import subprocess

from cdsma.errors import InputError, RunError

PACKAGES = {
    "env": "coreutils",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "mnexec": "mininet",
    "nft": "nftables",
    "nsenter": "util-linux",
    "ovs-ofctl": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovsdb-tool": "openvswitch-switch",
    "tc": "iproute2",
}
"""Every program that the network needs, with its Debian and Ubuntu package."""


def search_path() -> str:
    """``PATH`` and the administrator's directories, which ``su`` and cron leave out."""
    folders = [*os.get_exec_path(), "/usr/local/sbin", "/usr/sbin", "/sbin", "/usr/bin", "/bin"]
    return os.pathsep.join(dict.fromkeys(folders))


def find_program(name: str) -> str:
    path = shutil.which(name, path=search_path())
    if path is None:
        raise InputError(f"{name} is missing. Install it: sudo apt-get install {PACKAGES[name]}")
    return path


def run(*argv: str, script: str = "", failure: str | None = None) -> str:
    """Run a program in the calling thread's network namespace, and return its output.

    Raises if its exit status is not 0, or if it writes ``failure`` to standard error.
    """
    done = subprocess.run(
        [find_program(argv[0]), *argv[1:]], input=script, capture_output=True, text=True
    )
    if done.returncode or (failure is not None and failure in done.stderr):
        raise RunError(f"{argv[0]} failed: {done.stderr.strip() or done.returncode}")
    return done.stdout
