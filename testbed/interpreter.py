"""Starting one of our modules in a new interpreter."""

import gc
import importlib
import os
import sys
from types import ModuleType

_BOOT = (
    "import sys; sys.path[:] = sys.argv.pop(1).split(':'); "
    f"from {__name__} import load; load(sys.argv.pop(1)).main()"
)


def load(module: str) -> ModuleType:
    """Import a module with the collector off, which saves a tenth of the time."""
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def load_mininet() -> None:
    """It imports all of setuptools to compare two versions. Put that off until it does so."""
    name = "distutils.version"
    stand_in = ModuleType(name)
    vars(stand_in)["StrictVersion"] = lambda text: importlib.import_module(name).StrictVersion(text)
    sys.modules[name] = stand_in
    try:
        load("mininet.node")
    finally:
        del sys.modules[name]


def module_command(module: str, *arguments: object) -> list[str]:
    """Runs a module's ``main``, with this process's import path instead of the working folder."""
    path = ":".join(os.path.abspath(entry) for entry in sys.path)
    return [sys.executable, "-c", _BOOT, path, module, *map(str, arguments)]
