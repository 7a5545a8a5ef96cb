"""The released trees that benchmarks are held against."""

import subprocess
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
RELEASE = "ec4ca9d"


def unpack_release(folder, release=RELEASE):
    git = ["git", "-c", f"safe.directory={CHECKOUT}", "-C", CHECKOUT]
    archive = subprocess.check_output([*git, "archive", f"--prefix={release}/", release])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return Path(folder, release)
