"""One running lab. ``Lab`` and ``Status`` are public: see ``docs/labs.md``."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.lab.api import Lab, Status

__all__ = ["Lab", "Status"]


def __getattr__(name: str) -> Any:
    # The worker starts its children before it loads the graph libraries, which ``api`` needs.
    if name in __all__:
        return getattr(importlib.import_module("testbed.lab.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
