"""The service's state machines and the Ryu app's arbiter on a simulated, hostile network.

Messages go through their real encodings. The world checks the protocol's promises as it runs,
and raises ``Violation`` at the first that is broken.
"""

import heapq
import itertools
import json
import math
import random
from collections import Counter

from controller.arbiter import Arbiter
from host_daemon.service import effects
from host_daemon.service.machine import Machine
from host_daemon.service.messages import (
    LogEntry,
    decode_controller_reply,
    decode_message,
    encode_question,
)
from host_daemon.service.primary import Primary
from host_daemon.service.store import Store
from traffic_gen.audit import audit
from traffic_gen.client import Book
from traffic_gen.requests import decode_reply
from traffic_gen.wire import encode

CONTROLLER = "controller"
RETRY = 0.3


class Violation(Exception):
    pass


def entry(request):
    return LogEntry(request.node, request.sent_at, encode(request))


class World:
    def __init__(self, seed, nodes=5, *, standby=True, delay=0.002):
        self.rng = random.Random(seed)
        self.nodes = range(nodes)
        self.now = 1.0
        self.delay = delay
        self.jitter = 0.5
        self.loss = self.duplication = self.lateness = 0.0
        self.icmp = True
        """Whether senders are told of dead daemons and missing routes."""
        self.cut = set()
        """Ordered pairs between which nothing gets through."""
        self.on_step = lambda node, step: None
        self.heard = []
        """(time, node, effect) for all that a daemon's listener would be told."""
        self.sent = Counter()
        self.machines = {}
        self.contexts = {}
        self.arbiter = Arbiter()
        self.books = [Book(node, node, self.rng) for node in self.nodes]
        self._standby = standby
        self._saved = json.dumps(self.arbiter.save())
        self._pointers = dict.fromkeys(self.nodes)
        self._queue = []
        self._order = itertools.count()
        self._wake_at = {}
        self._frozen_until = dict.fromkeys(self.nodes, 0.0)
        self._history = {}
        self._places = {}
        self._acknowledged = 0
        self._inherited = {}
        for node in self.nodes:
            self.restart(node)

    # Driving it.

    def after(self, seconds, action, *args):
        heapq.heappush(self._queue, (self.now + seconds, next(self._order), action, args))

    def run(self, seconds, until=lambda: False):
        """Run for ``seconds`` or ``until`` holds, and say whether it does."""
        end = self.now + seconds
        while not until():
            if not self._queue or self._queue[0][0] > end:
                self.now = end
                return False
            self.now, _, action, args = heapq.heappop(self._queue)
            action(*args)
        return True

    def found(self, node, standbys):
        self.call(node, lambda m: m.create(100, Store.create(64), standbys))

    def hand_over(self, target, standbys=(), search_state=b""):
        for node in self.primaries():
            self.call(node, lambda m: m.hand_over(target, standbys, search_state))

    def request(self, node):
        self._transmit(self.books[node].open(self.now))

    def load(self, per_second, seconds):
        for _ in range(round(per_second * seconds)):
            self.after(self.rng.uniform(0, seconds), self.request, self.rng.choice(self.nodes))

    def kill(self, victim):
        if victim == CONTROLLER:
            self.arbiter = None
        else:
            self.machines.pop(victim, None)

    def restart(self, victim):
        if victim == CONTROLLER:
            self.arbiter = self.arbiter or Arbiter(json.loads(self._saved))
            self._repoint()
        elif victim not in self.machines:
            self.contexts[victim] = effects.Context(
                victim, self._standby, lambda: self.nodes, Store.restore
            )
            self.machines[victim] = Machine(self.contexts[victim])
            self._wake_at[victim] = math.inf

    def freeze(self, node, seconds):
        self._frozen_until[node] = self.now + seconds

    def isolate(self, side):
        others = [node for node in self.nodes if node not in side]
        self.cut |= {*itertools.product(side, others), *itertools.product(others, side)}

    def heal(self):
        self.cut.clear()
        self.loss = self.duplication = self.lateness = 0.0
        for victim in (*self.nodes, CONTROLLER):
            self.restart(victim)

    # Looking at it.

    @property
    def configuration(self):
        return (
            Arbiter(json.loads(self._saved)).configuration
            if self.arbiter is None
            else (self.arbiter.configuration)
        )

    def primaries(self):
        return [node for node, m in self.machines.items() if isinstance(m.role, Primary)]

    def placement(self):
        """(primary, standby) once exactly one node serves and has said so, else ``None``."""
        primaries = self.primaries()
        if len(primaries) != 1:
            return None
        primary = self.machines[primaries[0]].role
        known = primary.configuration.epoch == self.configuration.epoch
        return (primaries[0], primary.standby) if known and primary.arrival.announced else None

    def copies(self):
        """The living copies that the current configuration names, by node."""
        copies = {}
        for member in filter(None, self.configuration[1:]):
            role = getattr(self.machines.get(member.node), "role", None)
            if role is not None and role.replica.member.copy == member.copy:
                copies[member.node] = role.replica
        return copies

    def told(self, kind):
        return [(node, effect) for _, node, effect in self.heard if isinstance(effect, kind)]

    def all_answered(self):
        return not any(book.unanswered for book in self.books)

    def audit(self):
        """Wait for every answer, then hold the store to the clients' records."""
        if not self.run(30, lambda: self.all_answered() and self.placement()):
            raise Violation("the service did not come back")
        store = self.machines[self.placement()[0]].role.replica.store
        result = audit([book.record() for book in self.books], store.summary())
        if result.problems:
            raise Violation("; ".join(result.problems))

    # The promises.

    def _check_answer(self, primary, reply):
        request = reply.client, reply.number
        if self._places.setdefault(request, reply.counter) != reply.counter:
            raise Violation("a request was applied twice")
        if self._history.setdefault(reply.counter, request) != request:
            raise Violation("two writes were given one place in the history")
        if any(
            e > primary.arrival.epoch and primary.replica.commit > end
            for e, end in self._inherited.items()
        ):
            raise Violation("a former primary accepted a write that its successor lacks")
        self._acknowledged = max(self._acknowledged, primary.replica.commit)
        self._check_copies()

    def _check_copies(self):
        if any(replica.end < self._acknowledged for replica in self.copies().values()):
            raise Violation("a copy that may take over lacks an acknowledged write")

    # The network.

    def call(self, node, action):
        """Give a machine an input, as its shell would."""
        machine = self.machines.get(node)
        if machine is None:
            return
        if self.now < self._frozen_until[node]:
            self.after(
                self._frozen_until[node] - self.now + 1e-6, self._thaw, node, machine, action
            )
            return
        before = machine.role
        end = before.replica.end if before else 0
        action(machine)
        role = machine.role
        if role is not before and isinstance(role, Primary):
            self._inherited[role.arrival.epoch] = end
        for effect in machine.advance(self.now):
            if self.machines.get(node) is not machine:
                return
            self._carry_out(node, machine, effect)
        if self.machines.get(node) is machine and machine.deadline < self._wake_at[node]:
            self._wake_at[node] = at = machine.deadline
            self.after(max(at - self.now, 0) + 1e-6, self._wake, node, at)

    def _thaw(self, node, machine, action):
        if self.machines.get(node) is machine:
            self.call(node, action)

    def _wake(self, node, at):
        if self._wake_at[node] == at:
            self._wake_at[node] = math.inf
            self.call(node, lambda m: None)

    def _post(self, source, destination, action, *args):
        rng = self.rng
        if (source, destination) in self.cut or rng.random() < self.loss:
            return
        for _ in range(1 + (rng.random() < self.duplication)):
            delay = self.delay * (1 + self.jitter * rng.random())
            if rng.random() < self.lateness:
                delay += rng.choice((0.02, 0.2, 3.0)) * rng.random()
            self.after(delay, action, *args)

    def _carry_out(self, node, machine, effect):
        match effect:
            case effects.Send():
                self.sent[type(effect.message).__name__] += 1
                self._bounce(node, machine, effect)
                self._post(
                    node, effect.node, self._deliver, node, effect.node, encode(effect.message)
                )
            case effects.Answer():
                reply = decode_reply(effect.reply)
                self._check_answer(machine.role, reply)
                self._post(node, effect.node, self.books[effect.node].close, reply.number)
            case effects.Ask():
                self._post(node, CONTROLLER, self._ask, node, encode_question(effect.question))
            case effects.StartCopy():
                self.sent["Snapshot"] += 1
                seconds = 3 * self.delay + self.rng.choice((0.02, 0.3)) * self.rng.random()
                self.after(seconds, self._copy, node, machine, effect)
            case effects.StopCopy():
                pass  # it may have got through all the same
            case effects.Progress():
                self.heard.append((self.now, node, effect))
                self.on_step(node, effect.step)
            case _:
                self.heard.append((self.now, node, effect))

    def _bounce(self, node, machine, send):
        if not self.icmp:
            return
        if (node, send.node) in self.cut:
            self._post(node, node, self._thaw, node, machine, lambda m: m.on_unreachable(send.node))
        elif send.node not in self.machines:
            self._post(
                send.node,
                node,
                self._thaw,
                node,
                machine,
                lambda m: m.on_refused(send.node, send.message),
            )

    def _deliver(self, source, node, data):
        self.call(node, lambda m: m.on_message(source, decode_message(data), self.now))

    def _copy(self, source, sender, start):
        """TCP: a snapshot arrives once or not at all, and the sender may not learn which."""

        def ended(error):
            self._thaw(source, sender, lambda m: m.copy_ended(start.snapshot.copy, error, self.now))

        def arrive(machine):
            taken = machine.on_snapshot(start.snapshot, self.now)
            confirmed = taken and self.rng.random() >= self.loss / 4
            self.after(self.delay, ended, None if confirmed else "reset")

        if start.node not in self.machines or (source, start.node) in self.cut:
            ended("unreachable")
        elif self.now < self._frozen_until[start.node]:
            self.after(0.1, self._copy, source, sender, start)
        else:
            self.call(start.node, arrive)

    def _ask(self, node, question):
        arbiter = self.arbiter
        if arbiter is None:
            return
        before = arbiter.configuration, arbiter.target
        arbiter.hear(node, question)
        if (arbiter.configuration, arbiter.target) != before:
            self._saved = json.dumps(arbiter.save())
            self._check_copies()
            self._repoint()
        confirmed = all(target == arbiter.target for target in self._pointers.values())
        self._post(CONTROLLER, node, self._tell, node, arbiter.reply(confirmed))

    def _tell(self, node, verdict):
        self.call(node, lambda m: m.on_controller_reply(decode_controller_reply(verdict), self.now))

    def _repoint(self):
        def point(arbiter, node):
            if arbiter is self.arbiter:
                self._pointers[node] = arbiter.target

        for node in self.nodes:
            self.after(0.05 * self.rng.random(), point, self.arbiter, node)

    def _transmit(self, request):
        if request.number in self.books[request.node].unanswered:
            if (primary := self._pointers[request.node]) is not None:
                self._post(
                    request.node,
                    primary,
                    self.call,
                    primary,
                    lambda m: m.on_request(entry(request), self.now),
                )
            self.after(RETRY + 4 * self.delay, self._transmit, request)
