"""What a lab serves: the key-value store with its clients, or the user's own server."""

from collections.abc import Sequence
from typing import Protocol

from host_daemon.search.effects import Counted
from testbed.spec.settings import Settings
from testbed.spec.workloads import STORE, Abilities
from testbed.worker.handover import Handover, Surroundings
from testbed.worker.migration import MigratingService
from testbed.worker.user_service import AttachedService
from traffic_gen.audit import Audit, audit
from traffic_gen.requests import ClientRecord, StoreSummary


class Workload(Protocol):
    """``start`` and ``move`` block, in a thread that is theirs. ``failure`` takes a quick look."""

    can: Abilities

    def start(self, lab: Surroundings, node: int) -> None: ...

    def move(self, node: int, handover: Handover) -> None:
        """Do nothing final before ``handover.await_grant``. If it raises, nothing has moved."""

    def failure(self) -> str | None:
        """What has gone wrong with it, if anything."""

    def demand(self, counted: Counted, nodes: Sequence[str]) -> dict[str, float] | None:
        """The demand to score by from now on, if a round's counts are all that is known of it."""

    def audit(self, records: Sequence[ClientRecord], store: StoreSummary) -> Audit | None:
        """``None`` if there is nothing to hold it to."""


class StoreWorkload:
    """The daemons start it, move it and notice its failures."""

    can = STORE

    def start(self, lab: Surroundings, node: int) -> None:
        pass

    def move(self, node: int, handover: Handover) -> None:
        pass

    def failure(self) -> None:
        return None

    def demand(self, counted: Counted, nodes: Sequence[str]) -> None:
        return None

    def audit(self, records: Sequence[ClientRecord], store: StoreSummary) -> Audit:
        return audit(records, store)


def workload_for(settings: Settings) -> Workload:
    if settings.service is None:
        return StoreWorkload()
    return (MigratingService if settings.migrate == "process" else AttachedService)(settings)
