"""What a workload may ask of the lab around it, while it starts and while it moves."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from testbed.record.results import ProcessMove


class Surroundings(Protocol):
    logs: Path
    nodes: Sequence[str]

    def add_port(self, node: int, namespace: str, interface: str) -> None:
        """Join a new interface to the node's switch. After a failure, none of it is left."""

    def remove_port(self, node: int) -> None: ...


class Handover(Protocol):
    """One move, as the daemons see it. They decide whether it happens."""

    def reached(self, step: str) -> None: ...

    def check(self) -> None:
        """Raise ``RunError`` if the move has been given up."""

    def await_grant(self) -> None:
        """Say that all is ready, and return once the target is the host. Raises like ``check``."""

    def record(self, move: ProcessMove) -> None: ...
