"""Loading the user's own app under os-ken, even if it was written for Ryu."""

import importlib
import importlib.abc
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from os_ken.base import app_manager

_NAME = "cdsma_user_app"


class _RyuAsOsKen(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """os-ken is Ryu under another name, so ``import ryu.x`` gives ``os_ken.x``."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.partition(".")[0] == "ryu" else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        sys.modules[name] = importlib.import_module("os_ken" + name.removeprefix("ryu"))


def load(file: str) -> str:
    """Import the app in ``file``, and return the name of its module."""
    sys.meta_path.insert(0, _RyuAsOsKen())
    sys.path.append(str(Path(file).parent))
    app_manager.RyuApp = app_manager.OSKenApp
    spec = importlib.util.spec_from_file_location(_NAME, file)
    assert spec is not None and spec.loader is not None
    module = sys.modules[_NAME] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return _NAME
