"""``--migrate process``: the user's server is checkpointed, carried over the links and restored."""

from testbed.worker.migration.service import MigratingService

__all__ = ["MigratingService"]
