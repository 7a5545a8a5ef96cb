"""Several services' machines on one pretend network, whose nodes have few slots.

``Crowd`` has a ``World`` for each service, with one clock and the same faults. There a stand-in
plays the search. ``Contest`` adds the real search, with a ``SearchWorld`` for each service.
"""

import itertools
import random
from collections import Counter

from cdsma.decision import Rules
from host_daemon.search import effects as search
from host_daemon.search.machine import SearchMachine
from host_daemon.service import effects
from host_daemon.service.machine import Machine
from host_daemon.slots import NodeSlots
from tests.support.search_world import SearchWorld
from tests.support.service_world import CONTROLLER, Violation, World


def _of_the_crowd(name):
    return property(
        lambda self: getattr(self.crowd, name),
        lambda self, value: vars(self.crowd).setdefault(name, value),
    )


class _Sharing:
    """The first world to set one of these sets it for all, and then only the crowd changes it."""

    rng, cut, _queue, _order, _frozen_until = map(
        _of_the_crowd, ("rng", "cut", "_queue", "_order", "_frozen_until")
    )
    delay, loss, duplication, lateness, icmp = map(
        _of_the_crowd, ("delay", "loss", "duplication", "lateness", "icmp")
    )

    @property
    def now(self):
        return self.crowd.now

    @now.setter
    def now(self, now):
        self.crowd.now = max(now, self.crowd.now)


class _Service(_Sharing, World):
    def __init__(self, crowd, number):
        self.crowd, self.number = crowd, number
        super().__init__(0, len(crowd.nodes))

    def restart(self, victim):
        new = victim != CONTROLLER and victim not in self.machines
        super().restart(victim)
        if new:
            seat = self.crowd.slots[victim].seats[self.number]
            self.machines[victim] = Machine(self.contexts[victim], seat)

    def _carry_out(self, node, machine, effect):
        super()._carry_out(node, machine, effect)
        self.crowd.hear(self, node, effect)

    def _ask(self, node, question):
        before = self.arbiter and self.arbiter.configuration
        super()._ask(node, question)
        after = self.arbiter and self.arbiter.configuration
        if before and after.primary != before.primary and after.standby == before.primary:
            self.crowd.check_granted(self, after.primary.node)


class Crowd:
    def __init__(self, seed, starts, slots, nodes=5):
        self.rng, self.nodes, self.limit, self.count = (
            random.Random(seed),
            range(nodes),
            slots,
            len(starts),
        )
        self.happened, self.now = Counter(), 0.0
        self.slots = {node: self._new_slots(node) for node in self.nodes}
        self._exchanging = set()
        self.services = [_Service(self, number) for number in range(self.count)]
        self.after, self.run = self.services[0].after, self.services[0].run
        for service, start in zip(self.services, starts, strict=True):
            service.found(start, self.rng.sample(self.nodes, 2))
        if not self.run(5, lambda: all(at and at[1] is not None for at in self.placements())):
            raise Violation("the services did not start")

    def placements(self):
        return [each.configuration and each.placement() for each in self.services]

    def hosts(self):
        return [at and at[0] for at in self.placements()]

    def hand_over(self, service, target, partner=None):
        world = self.services[service]
        for node in world.primaries():
            world.call(node, lambda m: m.hand_over(target, [], b"", partner))

    def kill(self, victim):
        for each in self.services:
            each.kill(victim)
        if victim != CONTROLLER:
            self.slots[victim] = self._new_slots(victim)

    def restart(self, victim):
        for each in self.services:
            each.restart(victim)

    def heal(self):
        self.cut.clear()
        self.loss = self.duplication = self.lateness = 0.0
        for victim in (*self.nodes, CONTROLLER):
            self.restart(victim)

    def is_in_order(self):
        """No node has too many, and none keeps a slot for a service that will not come."""
        lost = {each.number for each in self.services if not each.copies()}
        return all(
            len(slots.taken()) <= self.limit
            and all(seat.since or seat.service in lost for seat in slots.taken())
            for slots in self.slots.values()
        )

    def check_granted(self, service, target):
        if target in service.copies() and not self.slots[target].seats[service.number].promised:
            raise Violation("a hand-over was granted to a node that kept no slot for it")

    def hear(self, service, node, effect):
        if isinstance(effect, effects.Hosting):
            self.happened[effect.reason] += 1
        elif isinstance(effect, effects.HandoverFailed) and effect.full:
            self.happened["refusal"] += 1

    def _new_slots(self, node):
        promised = set()

        def changed():
            nonlocal promised
            before, promised = promised, {seat for seat in slots.seats if seat.promised}
            if promised - before:
                self._check_promise(slots)
            self.after(0.0, self._react, node)

        slots = NodeSlots(self.limit, self.count, changed)
        return slots

    def _check_promise(self, slots):
        taken = [seat for seat in slots.seats if seat.since or seat.promised]
        if len(taken) > self.limit:
            self.happened["exchange"] += 1
            leaving = any(seat.swap or seat.going_to is not None for seat in taken)
            if len(taken) > self.limit + 1 or not leaving:
                raise Violation("two services got the last slot")

    def _react(self, node):
        """As a search would: offer to exchange, make way, and leave a node that has too many."""
        for seat, world in zip(self.slots[node].seats, self.services, strict=True):
            if node not in world.primaries():
                continue
            if seat.offer is None:
                seat.publish(1.0, {node: 1.0}, news=True)
            self.after(0.05, world.call, node, lambda m, seat=seat: self._leave(m, seat))

    def _leave(self, machine, seat):
        if seat.swap:
            machine.hand_over(seat.swap.node, [], b"", seat.swap.partner)
        elif seat.crowded:
            self.happened["crowded"] += 1
            others = [node for node in self.nodes if self.slots[node] is not seat.node]
            machine.hand_over(self.rng.choice(others), [], b"")


class _Search(_Sharing, SearchWorld):
    def __init__(self, crowd, number, graph, rates, host, **options):
        self.crowd, self.number = crowd, number
        super().__init__(graph, rates, host, **options)
        for node, machine in self.machines.items():
            seat = crowd.slots[node].seats[number]
            self.machines[node] = SearchMachine(machine.config, self.routers[node], seat)
        self.machines[host].hosting(self.epoch, b"")

    def _carry_out(self, node, machine, effect):
        if isinstance(effect, search.HandOver):
            arguments = effect.target, effect.standbys, effect.search_state, effect.partner
            self.crowd.services[self.number].call(node, lambda m: m.hand_over(*arguments))
        else:
            super()._carry_out(node, machine, effect)


class Contest(Crowd):
    """``rates`` has, for each service, every node's requests a second."""

    def __init__(self, graph, rates, starts, slots, *, seed=0, policy="verified", radius=None):
        self.searches = []
        super().__init__(seed, starts, slots, len(graph))
        rules = Rules(size=5, policy=policy, radius=radius, slots=slots)
        for number, (own, start) in enumerate(zip(rates, starts, strict=True)):
            self.searches.append(_Search(self, number, graph, own, start, rules=rules))

    def paths(self):
        return [each.path for each in self.searches]

    def search(self, *services):
        for world in (self.searches[number] for number in services or range(self.count)):
            world.machines[world.host].leader.want_search()
            world.advance(world.host)

    def settle(self, quiet=2.0):
        """Run until no search has had news for that long."""
        for _ in range(100):
            before = [len(each.news) for each in self.searches]
            self.run(quiet)
            last = (each.news[-1] for each in self.searches if each.news)
            ended = all(isinstance(news, search.Ended) for news in last)
            if ended and before == [len(each.news) for each in self.searches]:
                return self.hosts()
        raise Violation("the services did not settle")

    def kill(self, victim):
        super().kill(victim)
        for each in self.searches:
            each.crash(victim)

    def hear(self, service, node, effect):
        super().hear(service, node, effect)
        if not self.searches:
            return
        world = self.searches[service.number]
        match effect:
            case effects.Hosting():
                world.become_host(node, effect.search_state, effect.reason == "takeover")
            case effects.Released():
                world.machines[node].released()
            case effects.HandoverFailed():
                world.machines[node].leader.handover_failed(effect.why, full=effect.full)
                self.after(0.0, world.advance, node)

    def _react(self, node):
        for each in self.searches:
            each.advance(node)


def pairs(side, others):
    return {*itertools.product(side, others), *itertools.product(others, side)}
