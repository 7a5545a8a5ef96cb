"""The daemons' search machines on a pretend network, in pretend time.

Requests go hop by hop and are counted as they pass. Messages can be lost, repeated and delayed.
"""

import heapq
import itertools
import math
import random
from collections import Counter

import networkx as nx

from cdsma.decision import Rules
from host_daemon import messages
from host_daemon.search import effects
from host_daemon.search.config import SearchConfig
from host_daemon.search.machine import SearchMachine
from host_daemon.search.participant import Counts


class Router:
    def __init__(self, graph, node):
        self.graph, self.node = graph, node
        self.seen = {colour: Counter() for colour in (0, 1, 2)}
        self.own = 0
        self.arrived = Counter()
        self.came_in = Counter()

    def neighbours(self):
        return sorted(self.graph[self.node])

    def counts(self, colour):
        seen = self.seen[colour]
        return Counts(seen["own"], {n: seen[n] for n in self.neighbours()}, seen["delivered"])

    def clear(self, colour):
        self.seen[colour].clear()

    def originated(self):
        return self.own

    def inflow(self):
        return {node: self.came_in[node] for node in [self.node, *self.neighbours()]}

    def arrivals(self):
        arrived, self.arrived = self.arrived, Counter()
        return arrived


class SearchWorld:
    def __init__(self, graph, rates, host, *, seed=0, ecmp=False, rules=None, hosts=None, **config):
        self.graph, self.rates, self.host, self.ecmp = graph, list(rates), host, ecmp
        self.rng = random.Random(seed)
        self.loss = self.repeat = self.request_loss = self.ping_noise = 0.0
        self.jitter = 0.001
        self.hop_time = 0.001
        self.handovers_fail = self.poisson = False
        self.hops = dict(nx.all_pairs_shortest_path_length(graph))
        self.now, self.epoch = 0.0, 1
        self.path, self.news, self.sent = [host], [], Counter()
        self.marked = Counter()
        self.stale_switches = {}
        """By node, where its next burst goes instead of the host."""
        self._queue, self._order = [], itertools.count()
        self._wake = dict.fromkeys(graph, math.inf)
        self._marks = dict.fromkeys(graph, 0)
        self.routers = {node: Router(graph, node) for node in graph}
        self.machines = {
            node: SearchMachine(
                SearchConfig(
                    node=node,
                    nodes=len(graph),
                    hosts=hosts,
                    rules=rules or Rules(size=5),
                    **{"window": 1.0, "timeout_s": 0.1, **config},
                ),
                self.routers[node],
            )
            for node in graph
        }
        self.machines[host].hosting(self.epoch, b"")
        for node in graph:
            self._later(self.rng.random() / (self.rates[node] or 1), self._request, node)

    def heard(self, kind):
        return [news for news in self.news if isinstance(news, kind)]

    def search(self):
        """Run one search, and return how it ended."""
        before = len(self.heard(effects.Ended))
        self.machines[self.host].leader.want_search()
        self.advance(self.host)
        self.run(600, until=lambda: len(self.heard(effects.Ended)) > before)
        return self.heard(effects.Ended)[before]

    def run(self, seconds, until=lambda: False):
        end, told = self.now + seconds, -1
        while self._queue[0][0] <= end:
            if told != len(self.news):
                told = len(self.news)
                if until():
                    return
            self.now, _, function, arguments = heapq.heappop(self._queue)
            function(*arguments)
        self.now = end

    def crash(self, node):
        """The daemon dies, and its router goes on."""
        del self.machines[node]
        self.rates[node] = 0

    def become_host(self, node, search_state=b"", takeover=False):
        self.host = node
        self.epoch += 1
        self.path.append(node)
        self.machines[node].hosting(self.epoch, search_state, takeover=takeover)
        self.advance(node)

    def advance(self, node):
        if (machine := self.machines.get(node)) is None:
            return
        for effect in machine.advance(self.now):
            self._carry_out(node, machine, effect)
        if machine.deadline != self._wake[node]:
            self._wake[node] = machine.deadline
            heapq.heappush(self._queue, (machine.deadline, next(self._order), self.advance, [node]))

    def _carry_out(self, node, machine, effect):
        match effect:
            case effects.Send(message=messages.PathReport()):
                self.sent["report"] += 1
                self._relay(node, effect.node, effect.message)
            case effects.Send():
                self.sent[messages.kind(effect.message)] += 1
                data = messages.encode(effect.message)
                for _ in range(1 + (self.rng.random() < self.repeat)):
                    if self.rng.random() >= self.loss:
                        delay = 0.001 + self.rng.random() * self.jitter
                        self._later(delay, self._deliver, node, effect.node, data)
            case effects.Mark():
                self._marks[node] = effect.colour
            case effects.Burst():
                quota = round(self.rates[node] * effect.window)
                self.routers[node].seen[effect.round.colour]["own"] += quota
                self.marked[effect.round] += quota
                took = 0.2 * self.rng.random()
                host = self.stale_switches.pop(node, self.host)
                for _ in range(quota):
                    self._later(took, self._forward, node, host, effect.round.colour, node)
                answered = took + 2 * self.hop_time * self.hops[node][self.host] + 0.001
                self._later(answered, machine.burst_sent, effect.round)
                self._later(answered, self.advance, node)
            case effects.Measure():
                slow = 1 + (self.ping_noise and self.ping_noise * self.rng.random())
                distances = {target: slow * self.hops[node][target] for target in effect.targets}
                machine.measured(effect.order, distances)
                self._later(0.01, self.advance, node)
            case effects.Compute():
                effect.job()
                self._later(0.0, self.advance, node)
            case effects.HandOver() if self.handovers_fail:
                machine.leader.handover_failed("no controller")
                self._later(0.0, self.advance, node)
            case effects.HandOver():
                machine.released()
                self._later(0.02, self.become_host, effect.target, effect.search_state)
            case _:
                self.news.append(effect)

    def _later(self, delay, function, *arguments):
        heapq.heappush(self._queue, (self.now + delay, next(self._order), function, arguments))

    def _relay(self, node, host, report):
        """A router with no daemon passes a report on as it is."""
        if self.rng.random() < self.loss / self.hops[report.path[0]][host]:
            return
        hop = self._nearer(node, host)[0]
        report = report.through(hop) if hop in self.machines else report
        if hop == host:
            self._later(self.hop_time, self._deliver, host, host, messages.encode(report))
        else:
            self._later(self.hop_time, self._relay, hop, host, report)

    def _nearer(self, node, host):
        to_host = self.hops[host]
        return [n for n in sorted(self.graph[node]) if to_host[n] < to_host[node]]

    def _deliver(self, sender, node, data):
        if node in self.machines:
            self.machines[node].receive(sender, data, self.now)
            self.advance(node)

    def _request(self, node):
        gap = self.rng.expovariate(1) if self.poisson else 1
        self._later(gap / (self.rates[node] or 1), self._request, node)
        if self.rates[node]:
            router, colour = self.routers[node], self._marks[node]
            router.own += 1
            router.seen[colour]["own"] += 1
            if colour:
                self.marked[self.machines[node]._participant.advertisement.round] += 1
            self._forward(node, self.host, colour, node)

    def _forward(self, node, host, colour, origin):
        if node == host:
            self.routers[node].seen[colour]["delivered"] += 1
            self.routers[node].arrived[origin] += 1
            self.routers[node].came_in[origin] += origin == node
            return
        nearer = self._nearer(node, host)
        hop = self.rng.choice(nearer) if self.ecmp else nearer[0]
        self.routers[node].seen[colour][hop] += 1
        self.routers[hop].came_in[node] += hop == host
        if not self.request_loss or self.rng.random() >= self.request_loss:
            self._later(self.hop_time, self._forward, hop, host, colour, origin)
