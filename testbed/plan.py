"""Public: from settings to a plan that a lab can run."""

import networkx as nx

from testbed.record import runfolder
from testbed.spec import plan
from testbed.spec.plan import Plan, Warn
from testbed.spec.settings import Settings

__all__ = ["Plan", "make_plan"]


def make_plan(
    settings: Settings, *, packets: bool, warn: Warn | None = None, graph: nx.Graph | None = None
) -> Plan:
    """Check the settings and load what they name. Raises ``InputError``.

    ``graph`` is used in place of ``settings.topology``, and is left unchanged. A topology that is
    a run's folder repeats that run, with any settings that differ from their defaults.
    """
    if graph is None and runfolder.is_run_folder(settings.topology):
        given = runfolder.changed(settings)
        settings = runfolder.repeat_settings(settings.topology, given, live=packets)
    return plan.make_plan(settings, packets=packets, warn=warn, graph=graph)
