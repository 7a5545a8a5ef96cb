"""One round, as the host leads it.

Its steps are generators. Each yields the time at which it wants to go on, and is also resumed
whenever something arrives. Only the host retransmits: it asks again for whatever it lacks.
"""

import math
from collections.abc import Callable, Collection, Generator
from dataclasses import dataclass
from typing import TypeVar

from cdsma.decision import Decision, Rules
from cdsma.errors import RunError
from host_daemon.messages import (
    Advertisement,
    BurstOver,
    Cost,
    CostOrder,
    Distances,
    Order,
    PingOrder,
    Poll,
    Report,
    RoundId,
)
from host_daemon.search.config import SearchConfig
from host_daemon.search.effects import Chose, Compute, Effect, Entered, Send
from host_daemon.search.participant import Participant
from host_daemon.search.policy_runner import PolicyRunner, Question
from host_daemon.search.tally import Tally

_T = TypeVar("_T")
Steps = Generator[float, None, _T]

ATTEMPTS = 10
"""Unanswered requests after which a node is taken to be down."""
ATTEMPTS_IF_SILENT_BEFORE = 2
ATTEMPTS_TO_BALANCE = 3
BURST_SILENCE = 3
"""Timeouts without a marked request after which all bursts are taken to be over."""
MOST_STRAYS = 0.01
"""Open vSwitch forwards by its cache for a moment after it has confirmed a new rule. That can
catch much of a burst, which is cheap to repeat, but only a few requests of a window."""
SECONDS_PER_PING = 0.0003


@dataclass
class Outbox:
    """The host's clock and outbox."""

    config: SearchConfig
    participant: Participant
    effects: list[Effect]
    now: float = 0.0

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> Steps[None]:
        deadline = self.now + seconds
        while self.now < deadline and not until():
            yield deadline

    def dwell(self) -> Steps[None]:
        """Give an audience time to see the phase."""
        yield from self.wait(self.config.pace)


class ActiveRound:
    def __init__(self, outbox: Outbox, round_id: RoundId, number: int, radius: int | None) -> None:
        self.id = round_id
        self._outbox = outbox
        self._config = outbox.config
        self._number = number
        self._radius = radius
        self.tally = Tally(outbox.config.node, outbox.config.nodes, radius)
        self._awaited: set[int] = set()
        self._bursts_sent: set[int] = set()
        self._confirmed: set[int] = set()
        self._news = 0
        self._questions: list[Question] = []

    def on_report(self, sender: int, report: Report) -> None:
        self._news += self.tally.add(sender, report)
        self._awaited.discard(sender)

    def on_burst_sent(self, sender: int) -> None:
        self._bursts_sent.add(sender)

    def on_answer(self, sender: int, answer: Distances | Cost) -> None:
        if answer.query < len(self._questions):
            question = self._questions[answer.query]
            if isinstance(answer, Distances):
                question.distances.setdefault(sender, answer.distances)
            else:
                question.costs.setdefault(sender, answer.cost)
            self._awaited.intersection_update(question.unanswered())

    def unsettled(self) -> set[int]:
        """The nodes whose reports may be out of date.

        On lossy links the books cannot balance. There a report stands once its node has been asked
        again, and neither it nor any other has had news since.
        """
        return self.tally.out_of_date() - self._confirmed

    def is_sound(self) -> bool:
        """Whether the reports add up, and describe the way to this host."""
        here = self.tally.reports[self._config.node].delivered
        allowed = 0 if self._config.burst else MOST_STRAYS * here
        return not self.unsettled() and self.tally.strays() <= allowed

    def measure(self, silent_before: Collection[int]) -> Steps[None]:
        """Advertise, and collect reports until they are all in and add up, or no more come."""
        outbox, config, reports = self._outbox, self._config, self.tally.reports
        outbox.effects.append(Entered(self._number, "advertise"))
        advertisement = Advertisement(self.id, config.node, config.window, self._radius, 0)
        outbox.participant.on_advertisement(config.node, advertisement, outbox.now)
        due = outbox.now + config.window + config.timeout_s
        yield from outbox.dwell()
        outbox.effects.append(Entered(self._number, "measure"))
        if config.burst:
            yield from self._await_bursts()
            due = outbox.now + (config.resend_s or 2 * config.timeout_s)
        yield from outbox.wait(due - outbox.now, lambda: len(reports) == config.nodes)
        yield from outbox.dwell()

        # A node that hears of the round from a poll needs a window of its own.
        extra = ATTEMPTS if config.burst else math.ceil(config.window / config.timeout_s)
        fruitless, pause = 0.0, config.resend_s or config.timeout_s
        self.tally.add(config.node, outbox.participant.report())
        while True:
            missing, out_of_date = self.tally.missing(), self.unsettled()
            if missing:
                known = missing.issubset(silent_before)
                attempts = extra + (ATTEMPTS_IF_SILENT_BEFORE if known else ATTEMPTS)
            else:
                attempts = ATTEMPTS_TO_BALANCE if out_of_date else 0
            if fruitless >= attempts:
                return
            news = self._news
            poll = Poll(self.id, config.window, self._radius)
            self._awaited = (missing | out_of_date) - {config.node}
            outbox.effects += [Send(node, poll) for node in sorted(self._awaited)]
            yield from outbox.wait(pause / 4)
            yield from outbox.wait(pause * 3 / 4, lambda: not self._awaited)
            self._news += self.tally.add(config.node, outbox.participant.report())
            if self._news > news:
                fruitless = 0.0
                self._confirmed.clear()
                continue
            if config.resend_s is not None:
                self._confirmed |= out_of_date - self._awaited
            # A lost answer says little about whether the books can still balance.
            worth = 1 if missing or not self._awaited else ATTEMPTS_TO_BALANCE / ATTEMPTS
            fruitless += worth * (pause / config.timeout_s)

    def _await_bursts(self) -> Steps[None]:
        """Wait for as long as marked requests keep coming, then call for the reports."""
        outbox, config, sent = self._outbox, self._config, self._bursts_sent
        # On lossy links some word is nearly always lost, and polls make up for that sooner.
        seen, silence = None, config.resend_s or BURST_SILENCE * config.timeout_s
        while len(sent) < config.nodes:
            before, seen = seen, (len(sent), outbox.participant.report().delivered)
            if seen == before:
                break
            yield from outbox.wait(silence, lambda: len(sent) == config.nodes)
        over = BurstOver(self.id, config.window, self._radius)
        outbox.effects += [Send(node, over) for node in range(config.nodes)]

    def decide(self, visited: Collection[int], rules: Rules) -> Steps[Decision]:
        outbox = self._outbox
        policy = PolicyRunner(self._config.node, self.tally.for_decision(), visited, rules)
        self._questions = policy.questions
        while policy.decision is None:
            policy.open = None
            outbox.effects.append(Compute(policy.run))
            yield from outbox.wait(math.inf, lambda: policy.open or policy.decision or policy.error)
            if policy.error is not None:
                raise RunError(policy.error)
            if policy.open is not None:
                yield from self._ask(len(policy.questions) - 1, policy.open)
        silent = {node for question in policy.questions for node in question.unanswered()}
        outbox.effects += [Chose(policy.decision, sorted(silent)), Entered(self._number, "decide")]
        yield from outbox.dwell()
        return policy.decision

    def _ask(self, query: int, question: Question) -> Steps[None]:
        outbox = self._outbox
        if query == 0:
            outbox.effects.append(Entered(self._number, "subgraph", question.nodes))
            yield from outbox.dwell()
        outbox.effects.append(Entered(self._number, "ping", question.nodes))
        order: Order = PingOrder(self.id, query, question.nodes)
        if question.demand is not None:
            order = CostOrder(self.id, query, question.demand)
        pings = len(question.nodes) * len(question.demand or question.nodes)
        # A large order is several IP fragments, and so is lost more often.
        for allowance in self._config.waits(2 * ATTEMPTS, 2, pings * SECONDS_PER_PING):
            self._awaited = set(question.unanswered())
            outbox.effects += [Send(node, order) for node in sorted(self._awaited)]
            yield from outbox.wait(allowance, lambda: not self._awaited)
        yield from outbox.dwell()
