"""Public: from settings to a plan that a lab can run."""

import networkx as nx

from testbed.record.planning import parsed, settings_from
from testbed.spec import plan
from testbed.spec.options import given
from testbed.spec.plan import Plan, Warn
from testbed.spec.settings import Settings

__all__ = ["Plan", "make_plan"]


def make_plan(
    settings: Settings, *, packets: bool, warn: Warn | None = None, graph: nx.Graph | None = None
) -> Plan:
    """Check the settings and load what they name.

    Args:
        settings: A topology that is a run's folder repeats that run, with the other settings
            that were named.
        packets: Whether the plan is for a lab, and not for the model.
        warn: Called with the text of each warning.
        graph: Used in place of ``settings.topology``, and left unchanged.

    Returns:
        The ``Plan``, with its ``graph``, ``demand`` and ``start``.

    Raises:
        InputError: A setting, the map or the demand cannot be used.
    """
    if graph is None:
        settings = settings_from(given(settings), live=packets, warn=warn)
    else:
        settings = Settings(**parsed(given(settings)))
    return plan.make_plan(settings, packets=packets, warn=warn, graph=graph)
