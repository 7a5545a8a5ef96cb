"""What to tell a user whose machine lacks something, in commands that work on that machine."""

import errno
import os
import platform
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

MODULES = Path("/lib/modules")

_UPDATE_WSL = "Update WSL: in Windows, run `wsl --update` and then `wsl --shutdown`."


def install(packages: Iterable[str]) -> str:
    names = " ".join(sorted(set(packages)))
    if shutil.which("apt-get"):
        return f"Run: sudo apt-get install {names}"
    return f"Install what Debian calls {names}."


def kernel_module(name: str) -> str:
    """For a kernel feature that was tried and is absent, and that this module would bring."""
    release = platform.release()
    try:
        listed = (MODULES / release / "modules.dep").read_text()
    except OSError:
        listed = None
    if listed and re.search(rf"(?m)^\S*/{name}\.ko", listed):
        return f"Run: sudo modprobe {name}"
    if _is_wsl():
        return _UPDATE_WSL
    if listed is None:
        return (
            f"This system has no modules for Linux {release}. Reboot if the kernel was upgraded. "
            f"In a container, run this on its host: sudo modprobe {name}"
        )
    if _system("ID") == "ubuntu" and not release.endswith("-kvm"):
        return install([f"linux-modules-extra-{release}"])
    return other_kernel()


def refused_rules(reason: str, module: str) -> str:
    """For nftables rules that need this module, and that the kernel refused for this reason."""
    if reason == os.strerror(errno.EPERM):
        return (
            "Since 2026, Linux lets only the machine's own root rewrite packets. Use a virtual "
            "machine, or a privileged container that has no user namespace."
        )
    if reason == os.strerror(errno.EINVAL):
        return "This kernel limits rules in a way that cdsma does not know. Update cdsma."
    return kernel_module(module)


def other_kernel() -> str:
    """For a kernel that is too old, or was built without something that cannot be a module."""
    if platform.release().endswith("-Microsoft"):
        return "This is WSL 1. In Windows, run `wsl --set-version NAME 2`, with NAME from `wsl -l`."
    if _is_wsl():
        return _UPDATE_WSL
    if _system("ID") == "ubuntu":
        version = _system("VERSION_ID")
        long_term = re.fullmatch(r"\d[02468]\.04", version)
        package = f"linux-generic-hwe-{version}" if long_term else "linux-generic"
    elif _system("ID") == "debian":
        package = f"linux-image-{'arm64' if platform.machine() == 'aarch64' else 'amd64'}"
    else:
        return "Boot your distribution's current general-purpose kernel."
    return f"Boot the kernel that this installs: sudo apt-get install {package}"


def _is_wsl() -> bool:
    return "microsoft" in platform.release().lower()


def _system(key: str) -> str:
    try:
        return platform.freedesktop_os_release().get(key, "")
    except OSError:
        return ""
