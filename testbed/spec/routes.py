"""What each value of ``--routes`` can do, for the code that has to know.

How it does it is a ``Routing``, in ``testbed.network``.
"""

from collections.abc import Callable
from typing import NamedTuple

import networkx as nx

from testbed.spec import ospf
from testbed.spec.settings import Settings


class Routes(NamedTuple):
    protocol: str | None = None
    """Its name, if a daemon at each router finds the routes. Such routes take time to follow a
    change, and their weights are the daemon's to tell. If ``None``, the lab writes them."""
    check_map: Callable[[nx.Graph, bool], None] = lambda graph, weighted: None
    """Raises ``InputError`` if it cannot route that map as the model does."""


_ROUTES = {"static": Routes(), "ospf": Routes("OSPF", ospf.check_fits_ospf)}


def routes_of(settings: Settings) -> Routes:
    return _ROUTES[settings.routes]
