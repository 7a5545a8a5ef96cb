"""Pack this machine's Pythons so that uv can install them, in place of those that it downloads.

Usage: stand_in_pythons.py FOLDER PYTHON...

FOLDER is to be mounted at /opt/stand-in. It gets the archives, uv's list of them, and this
machine's C library, which lets them run in a release whose own is older.
"""

import json
import platform
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

MOUNTED = Path("/opt/stand-in")

# Loaded at the start, or a wheel would bring in the release's own, which suit another C library.
_PRELOADED = ["libpthread.so.0", "libdl.so.2", "librt.so.1", "libutil.so.1", "libstdc++.so.6"]
_ASK = "import os, sys; print(os.path.dirname(os.__file__), *sys.version_info[:3], sep='\\n')"


def output(*command: object) -> str:
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=True
    ).stdout


def carry_libraries(binary: Path, libraries: Path) -> None:
    for path in map(Path, re.findall(r"(/\S+) \(0x", output("ldd", binary))):
        if not (libraries / path.name).exists():
            shutil.copy(path, libraries)
            if not path.name.startswith(("ld-", "libc.")):
                output("patchelf", "--remove-rpath", libraries / path.name)
    output("patchelf", "--force-rpath", "--set-rpath", MOUNTED / "lib", binary)


def pack(python: Path, folder: Path) -> dict[str, object]:
    """Write the archive, and return its entry for uv's list."""
    library, major, minor, patch = output(python, "-c", _ASK).splitlines()
    name, archive = f"python{major}.{minor}", f"{major}.{minor}.{patch}.tar.gz"
    with tempfile.TemporaryDirectory() as scratch:
        program, modules = Path(scratch, "bin", name), Path(scratch, "lib", name)
        unwanted = shutil.ignore_patterns("test", "site-packages", "__pycache__", "*.a")
        shutil.copytree(library, modules, ignore=unwanted)
        (modules / "site-packages").mkdir()
        program.parent.mkdir()
        shutil.copy(python, program)
        program.with_name("python3").symlink_to(name)
        for each in _PRELOADED:
            output("patchelf", "--add-needed", each, program)
        for binary in [program, *modules.glob("lib-dynload/*.so")]:
            carry_libraries(binary, folder / "lib")
        loader = Path(output("patchelf", "--print-interpreter", program).strip()).name
        output("patchelf", "--set-interpreter", MOUNTED / "lib" / loader, program)
        with tarfile.open(folder / archive, "w:gz", compresslevel=1) as packed:
            packed.add(scratch, "python")
    return {
        "name": "cpython",
        "arch": {"family": platform.machine(), "variant": None},
        "os": "linux",
        "libc": "gnu",
        "major": int(major),
        "minor": int(minor),
        "patch": int(patch),
        "prerelease": "",
        "url": (MOUNTED / archive).as_uri(),
        "sha256": None,
        "variant": None,
    }


def main() -> None:
    folder, *pythons = map(Path, sys.argv[1:])
    (folder / "lib").mkdir(parents=True, exist_ok=True)
    entries = {str(python): pack(python, folder) for python in pythons}
    (folder / "downloads.json").write_text(json.dumps(entries))


if __name__ == "__main__":
    main()
