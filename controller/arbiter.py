"""Who is a service's primary, and who its standby."""

from __future__ import annotations

import json
from typing import Any, NamedTuple


class Member(NamedTuple):
    node: int
    copy: tuple[int, int]


class Configuration(NamedTuple):
    epoch: int
    primary: Member
    standby: Member | None


def _natural(value: Any) -> int:
    if type(value) is not int or not 0 <= value < 2**63:
        raise ValueError("not a natural number")
    return value


def _member(value: Any) -> Member:
    node, (epoch, serial) = value
    if _natural(node) >= 128 * 256:
        raise ValueError("not a node")
    return Member(node, (_natural(epoch), _natural(serial)))


def _configuration(value: Any) -> Configuration:
    standby = None if value["standby"] is None else _member(value["standby"])
    return Configuration(_natural(value["epoch"]), _member(value["primary"]), standby)


def service_in(payload: bytes) -> int:
    """The service that a question is about. Raises ``ValueError`` if it is malformed."""
    try:
        return _natural(json.loads(payload).get("service", 0))
    except (AttributeError, RecursionError) as error:
        raise ValueError("not a question") from error


class Arbiter:
    """Grants a service one configuration for each epoch, by compare-and-swap. It does no I/O."""

    def __init__(self, saved: dict[str, Any] | None = None, service: int = 0) -> None:
        self.service = service
        self.configuration: Configuration | None = None
        self.target: int | None = None
        """Where the switches are to point: the last host that said it serves."""
        if saved is not None and saved["configuration"] is not None:
            self.configuration = _configuration(saved["configuration"])
            self.target = None if saved["target"] is None else _natural(saved["target"])

    def save(self) -> dict[str, Any]:
        return {"configuration": self._described(), "target": self.target}

    def hear(self, node: int, payload: bytes) -> None:
        """Act on a question from ``node``. Raises ``ValueError`` if it is malformed."""
        try:
            question = json.loads(payload)
            propose, by, point = (question.get(key) for key in ("propose", "by", "point"))
            if propose is not None:
                self._consider(node, _configuration(propose), None if by is None else _member(by))
            if point is not None:
                self._point(node, _natural(point))
        except (AttributeError, KeyError, TypeError, RecursionError) as error:
            raise ValueError("not a question") from error

    def reply(self, confirmed: bool) -> bytes:
        """The answer to every question. ``confirmed``: all switches point at the target."""
        current = self.configuration
        pointed = confirmed and current is not None and current.primary.node == self.target
        which = {"service": self.service} if self.service else {}
        reply = {"configuration": self._described(), "pointed": pointed, **which}
        return json.dumps(reply).encode()

    def _described(self) -> dict[str, Any] | None:
        return None if self.configuration is None else self.configuration._asdict()

    def _consider(self, node: int, proposal: Configuration, by: Member | None) -> None:
        current = self.configuration
        if by is None:
            granted = node == proposal.primary.node and (
                not current or proposal.epoch > current.epoch
            )
        else:
            granted = (
                current is not None
                and proposal.epoch == current.epoch + 1
                and by.node == node
                and by in (current.primary, current.standby)
            )
        if granted:
            self.configuration = proposal

    def _point(self, node: int, epoch: int) -> None:
        current = self.configuration
        if current is not None and current.primary.node == node and epoch <= current.epoch:
            self.target = node
