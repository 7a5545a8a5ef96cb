"""The other two ways in which a host learns the loads: from paths, and from its own links."""

from collections.abc import Collection

from host_daemon.messages import Report, RoundId
from host_daemon.search.effects import Entered
from host_daemon.search.ledger import PathLedger
from host_daemon.search.outbox import Outbox, Steps
from host_daemon.search.round import ActiveRound


def new_round(outbox: Outbox, round_id: RoundId, number: int, radius: int | None) -> ActiveRound:
    config = outbox.config
    if config.rules.source_of_loads == "links":
        return _LinkRound(outbox, round_id, number, 1)
    if config.rules.source_of_loads == "path":
        ledger = PathLedger(config.node, config.nodes, radius, config.candidates)
        return ActiveRound(outbox, round_id, number, radius, ledger)
    return ActiveRound(outbox, round_id, number, radius)


class _LinkRound(ActiveRound):
    """It sends nothing. What comes in from a neighbour in one window stands for that one's load."""

    def measure(self, silent_before: Collection[int]) -> Steps[None]:
        outbox, config, host = self._outbox, self._config, self._config.node
        outbox.effects.append(Entered(self._number, "measure"))
        before = outbox.participant.inflow()
        yield from outbox.wait(config.window)
        came = {
            node: now - before.get(node, now) for node, now in outbox.participant.inflow().items()
        }
        own = came.pop(host)
        total = own + sum(came.values())
        self.ledger.add(host, Report(self.id, own, dict.fromkeys(came, 0), total, True))
        for node, count in came.items():
            may_host = node in config.candidates
            self.ledger.add(node, Report(self.id, count, {host: count}, 0, may_host))
        yield from outbox.pause()
