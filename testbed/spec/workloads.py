"""What each kind of service can do. The ``Workload`` that does it is in the worker."""

from typing import NamedTuple

from testbed.spec.settings import Settings


class Abilities(NamedTuple):
    drive_clients: bool
    """The lab's own clients send the requests, so it can set the demand and audit the answers."""
    live_in_daemons: bool
    """The daemons hold the state and answer. Otherwise a new host asks the lab to bring it."""


STORE = Abilities(drive_clients=True, live_in_daemons=True)
USER_SERVER = Abilities(drive_clients=False, live_in_daemons=False)


def abilities(settings: Settings) -> Abilities:
    return STORE if settings.service is None else USER_SERVER
