"""Runs a policy, which is a plain function, against answers that take messages to get.

When the policy asks something new, it is stopped. The host gathers the answers and runs it again
from the start, so that neither the policy nor the protocol ever blocks.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from cdsma.decision import Decision, Report, Rules, decide
from cdsma.errors import InputError, RunError
from cdsma.slots import Tenant

MOST_QUESTIONS = 200


@dataclass
class Question:
    """What ``nodes`` are asked: distances to ``targets``, costs for ``demand``, or else tenants."""

    nodes: list[int]
    targets: list[int] | None = None
    demand: dict[int, float] | None = None
    distances: dict[int, dict[int, float]] = field(default_factory=dict, compare=False)
    costs: dict[int, float] = field(default_factory=dict, compare=False)
    tenants: dict[int, list[Tenant]] = field(default_factory=dict, compare=False)

    def unanswered(self) -> list[int]:
        answered = {*self.distances, *self.costs, *self.tenants}
        return [node for node in self.nodes if node not in answered]


@dataclass
class RoundSlots:
    """What the host knows of slots in a round. It asks the rest through ``runner``."""

    runner: "PolicyRunner"
    host: int
    full: Collection[int]
    crowded: bool
    rate: float

    def tenants(self, nodes: Sequence[int]) -> Mapping[int, Sequence[Tenant]]:
        known = self.runner.ask(Question(list(nodes))).tenants
        return {node: known.get(node, []) for node in nodes}

    def distances_here(self, nodes: Sequence[int]) -> Mapping[int, float]:
        known = self.runner.ask(Question([self.host], list(nodes))).distances.get(self.host, {})
        return {node: known.get(node, math.inf) for node in nodes}


class _Unanswered(BaseException):
    """Not an ``Exception``, so that it passes through a policy's own handlers."""


class PolicyRunner:
    """After each ``run``, one of ``decision``, ``error`` and ``open`` is set."""

    def __init__(
        self, host: int, reports: Sequence[Report], visited: Collection[int], rules: Rules
    ) -> None:
        self._arguments = host, reports, visited, rules
        self.slots: RoundSlots | None = None
        self.questions: list[Question] = []
        self.open: Question | None = None
        self.decision: Decision | None = None
        self.error: str | None = None

    def run(self) -> None:
        try:
            self.decision = decide(*self._arguments, self, slots=self.slots)
        except _Unanswered:
            self.open = self.questions[-1]
        except (InputError, RunError) as error:
            self.error = str(error)

    def distances(self, nodes: Sequence[int]) -> Mapping[int, Mapping[int, float]]:
        members = [int(node) for node in nodes]
        known = self.ask(Question(members, members)).distances
        return {k: {v: known.get(k, {}).get(v, math.inf) for v in nodes} for k in nodes}

    def costs(self, nodes: Sequence[int], demand: Mapping[int, float]) -> Mapping[int, float]:
        shares = {int(v): float(share) for v, share in demand.items()}
        known = self.ask(Question([int(node) for node in nodes], demand=shares)).costs
        return {node: known.get(node, math.inf) for node in nodes}

    def ask(self, question: Question) -> Question:
        """The same question with its answers, once there are any."""
        if question in self.questions:
            return self.questions[self.questions.index(question)]
        if len(self.questions) == MOST_QUESTIONS:
            raise RunError(
                f"The policy asked for distances {MOST_QUESTIONS} times in one round. "
                "It must ask the same when it is run again: seed any randomness inside it."
            )
        self.questions.append(question)
        raise _Unanswered
