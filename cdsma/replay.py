"""Services on the graph model, as demand changes from step to step.

A step is served from where the services are when it begins. Their policies then see that step, and
what they decide holds from the next.

Most rounds end with no move, and many need not be worked out. Where costs measure what routes
minimise, the paper's estimate of a saving is never too high, so ``cdsma`` never leaves the exact
optimum. Such a round also sends the same messages as the last one at that host.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cdsma.model import Model
from cdsma.moment import Moment
from cdsma.over_time import Account, Moves
from cdsma.placement import Placement, Turn
from cdsma.policies import load_policy
from cdsma.routing import Floats
from cdsma.view import REPEAT_MARGIN, Rules


class Replay:
    """Call ``serve`` and then ``search`` for each step.

    ``model`` gives the network and the nodes that may host, and its demand is not used. ``prices``
    is what each service's policy is told that a move costs.
    """

    def __init__(
        self,
        model: Model,
        starts: Sequence[int],
        rules: Rules,
        moves: Moves,
        prices: Sequence[float],
    ) -> None:
        self.accounts = [Account(moves, start) for start in starts]
        self.steps = 0
        """Those in which there was any demand."""
        self._model = model
        self._rules = rules, replace(rules, margin=REPEAT_MARGIN)
        self._policy = load_policy(rules.policy, rules.source)
        self._distances = model.network.distances(model.candidates)
        self._models = [model] * len(starts)
        self._rates = [0.0] * len(starts)
        self._placement = Placement(self._models, self._rates, list(starts))
        self._placement.moments.update(enumerate(Moment(price=price) for price in prices))
        self._time = -1
        self._changed: set[int] = set()
        self._timed: set[int] = set()
        """The services whose policy has read the time or its memory."""
        self._keeps_optimum = rules.policy == "cdsma" and not rules.detours and not rules.slots
        self._at_optimum: set[int] = set()
        self._last_turns: dict[int, Turn] = {}
        self._place = moves.place

    def serve(self, demand: Floats) -> list[Floats | None]:
        """``demand[service, node]`` sums to 1, or is all 0.

        Returns each service's mean cost at each node that may host, if it has any demand.
        """
        self._time += 1
        self._changed.clear()
        self._at_optimum.clear()
        template, found = self._model, list[Floats | None]()
        for service, (row, rate) in enumerate(
            zip(demand, demand.sum(axis=1).tolist(), strict=True)
        ):
            before, self._rates[service] = self._rates[service], rate
            if not rate:
                found.append(None)
                continue
            own = row / rate
            if rate != before or not np.array_equal(own, self._models[service].demand):
                self._changed.add(service)
                model = Model(template.network, own.tolist(), template.hosts, template.spread)
                self._models[service] = model
            found.append(costs := self._distances @ own)
            account = self.accounts[service]
            account.serve(costs, rate)
            if self._keeps_optimum and costs[self._place[account.host]] == costs.min():
                self._at_optimum.add(service)
        self.steps += any(self._rates)
        return found

    def search(self) -> Iterator[Turn]:
        """As on packets, a service searches if its demand has changed or its policy keeps time.

        A round that is known to move nothing is stood in for by the last one at that host.
        """
        placement, rules = self._placement, self._rules[self._time > 0]
        due = self._changed | self._timed
        if due and rules.slots is not None:
            due = set(range(len(self.accounts)))
        services = []
        for service in sorted(due):
            if service in self._at_optimum and (last := self._last_turns.get(service)):
                yield last
            elif self._rates[service]:
                services.append(service)
                price, memory = placement.moments[service].price, placement.moments[service].memory
                placement.moments[service] = Moment(float(self._time), price, memory)
        if not services:
            return
        for turn in placement.settle(rules, self._policy, services):
            self._last_turns[turn.service] = replace(turn, round=1)
            choice = turn.step.choice
            if choice.memory is not None:
                self._timed.add(turn.service)
            if choice.target is not None:
                self.accounts[turn.service].move(choice.target)
            if choice.exchange is not None:
                self.accounts[choice.exchange].move(turn.step.host)
            yield turn
