"""The cDSMA algorithm and its graph model.

The names in ``__all__`` are the public API, which ``docs/python-api.md`` describes. They load on
first use, so that a daemon can import the decision code without NumPy, SciPy or NetworkX.
"""

import importlib
from typing import TYPE_CHECKING

from cdsma.errors import InputError, RunError

if TYPE_CHECKING:
    from cdsma.api import (
        Round,
        Search,
        Searches,
        best_assignment,
        betweenness,
        conditional_betweenness,
        costs,
        effective_demand,
        loads,
        one_median,
        search,
        search_together,
    )
    from cdsma.reports import Report
    from cdsma.view import View

__all__ = [
    "InputError",
    "Report",
    "Round",
    "RunError",
    "Search",
    "Searches",
    "View",
    "best_assignment",
    "betweenness",
    "conditional_betweenness",
    "costs",
    "effective_demand",
    "loads",
    "one_median",
    "search",
    "search_together",
]

_MODULES = {"Report": "reports", "View": "view"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'cdsma' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cdsma.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
