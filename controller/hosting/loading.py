"""Importing an app, whichever of Ryu and os-ken it was written for."""

from __future__ import annotations

import importlib
import importlib.abc
import importlib.util
import inspect
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from controller.framework import App
from controller.hosting.reports import Reports


class _SameFramework(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """os-ken is Ryu under another name, so ``import ryu.x`` can give ``os_ken.x``, or back."""

    def __init__(self, running: str) -> None:
        self._running, self._other = running, "os_ken" if running == "ryu" else "ryu"

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.partition(".")[0] == self._other else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        sys.modules[name] = importlib.import_module(self._running + name[len(self._other) :])


def accept_both_frameworks() -> None:
    sys.meta_path.insert(0, _SameFramework(App.__module__.partition(".")[0]))
    vars(sys.modules[App.__module__]).update(RyuApp=App, OSKenApp=App)


def name_of(app: str) -> str:
    return Path(app).name


def load(app: str, reports: Reports) -> Any:
    """The class of the app in a file or a module, or ``None``. Of several, the first by name."""
    if app.endswith(".py"):
        reports.files[app] = name_of(app)
        module = _import_file(Path(app))
    else:
        module = importlib.import_module(app)
        reports.files[str(module.__file__)] = app
    for _, found in inspect.getmembers(module, inspect.isclass):
        if issubclass(found, App) and found.__module__ == module.__name__:
            return found
    return None


def _import_file(path: Path) -> ModuleType:
    """Under its own name if that is free, so that another app which imports it gets the same."""
    sys.path.append(str(path.parent))
    taken = path.stem in sys.modules and sys.modules[path.stem].__spec__ is None
    found = importlib.util.find_spec(path.stem) if path.stem.isidentifier() and not taken else None
    if found is not None and found.origin == str(path):
        return importlib.import_module(path.stem)
    name = f"cdsma_user_app_{len(sys.modules)}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
