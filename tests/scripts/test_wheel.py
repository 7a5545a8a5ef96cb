"""The wheel holds the whole product, and works away from the checkout."""

import json
import os
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

CHECKOUT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    (built,) = WheelBuilder(str(CHECKOUT)).build(directory=str(tmp_path_factory.mktemp("dist")))
    return built


def test_the_wheel_has_every_file_of_every_package(wheel):
    packages = [file.parent for file in CHECKOUT.glob("*/__init__.py")]
    files = (file for package in packages for file in package.rglob("*") if file.is_file())
    wanted = {str(file.relative_to(CHECKOUT)) for file in files if "__pycache__" not in file.parts}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted
    assert "testbed/scenario/shipped/follow-the-sun.toml" in wanted


@pytest.mark.packets
def test_the_demo_runs_from_the_installed_wheel(wheel, tmp_path):
    # The dependencies are borrowed as plain folders, which leaves out the link to the checkout.
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    python = venv / "bin/python"
    install = [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-compile"]
    subprocess.run([*install, "--no-index", "--no-deps", wheel], check=True)
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()) + "\n")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert run(python, "-c", "import testbed; print(testbed.__file__)").startswith(str(venv))
    result = json.loads(run(venv / "bin/cdsma", "demo", "--json", "--rate", "400", "--window", "1"))
    assert result["final"] != result["start"]
    assert result["requests"]["lost"] == 0
