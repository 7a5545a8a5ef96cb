"""Seeded schedules of faults, while several services compete for scarce slots.

Run many with ``python -m tests.support.slot_schedules [COUNT [FIRST_SEED]]``.
"""

import random
import sys
from collections import Counter

from host_daemon.service import STEPS
from tests.support.service_world import CONTROLLER, Violation
from tests.support.shared_world import Crowd, pairs

SIZES = ((3, 1, 4), (4, 1, 5), (5, 2, 3), (3, 1, 3))
"""Services, slots and nodes. The last has no slot to spare."""


def run_schedule(seed):
    """Returns what happened, as a set of words. Raises ``Violation`` if a promise is broken."""
    count, slots, nodes = SIZES[seed % len(SIZES)]
    crowd = Crowd(seed, random.Random(seed).sample([*range(nodes)] * slots, count), slots, nodes)
    rng, storm = crowd.rng, seed // len(SIZES) % 2
    crowd.delay = rng.choice((0.0005, 0.005, 0.04))
    crowd.loss = rng.choice((0, 0.1, 0.3) if storm else (0, 0.02, 0.1))
    crowd.icmp = rng.random() < 0.6
    crowd.duplication = rng.choice((0, 0.1))
    crowd.lateness = rng.choice((0, 0.05, 0.3) if storm else (0, 0.05))
    seconds, step, kills = 6.0 if storm else 2.0, rng.choice(STEPS), [3 if storm else 1]

    def kill(who):
        # With no second copy, a crash is simply the end. That would leave little to check.
        if kills[0] and all(set(each.copies()) != {who} for each in crowd.services):
            kills[0] -= 1
            crowd.happened["kill"] += 1
            crowd.kill(who)
            crowd.after(rng.choice((0.01, 0.5, 4.0)) * rng.random(), crowd.restart, who)

    def on_step(node, reached):
        if reached == step and rng.random() < 0.5:
            who = rng.choice((node, rng.choice(crowd.nodes), CONTROLLER))
            crowd.after(3 * crowd.delay * rng.random(), kill, who)

    for each in crowd.services:
        each.load(10, seconds)
        each.on_step = on_step
    for at in (0.1, 0.8, 1.5):
        crowd.after(at, _rush, crowd)
    for _ in range(storm * rng.randint(2, 6)):
        crowd.after(rng.uniform(0, 4), _trouble, crowd)
    crowd.run(seconds + 0.5)
    kills[0] = 0
    crowd.heal()

    for each in crowd.services:
        try:
            if each.copies():
                each.audit()
        except Violation:
            # A claim that was still in flight can be granted to a node that has since crashed.
            if each.copies():
                raise
    if not all(each.copies() for each in crowd.services):
        if not storm:
            raise Violation("one crash stopped a service")
        crowd.happened["stopped"] += 1
    if not crowd.run(60, crowd.is_in_order):
        raise Violation("the slots were not put right")
    return set(crowd.happened) - {"start"}


def _rush(crowd):
    """Most services want the same node at once, some in exchange for a tenant."""
    rng, hosts = crowd.rng, crowd.hosts()
    popular = rng.choice(crowd.nodes)
    for service in range(crowd.count):
        target = popular if rng.random() < 0.7 else rng.choice(crowd.nodes)
        tenants = [other for other, host in enumerate(hosts) if host == target]
        partner = rng.choice([None, *tenants])
        crowd.after(crowd.delay * rng.random(), crowd.hand_over, service, target, partner)


def _trouble(crowd):
    rng = crowd.rng
    node, seconds = rng.choice(crowd.nodes), rng.uniform(0.2, 5.0)
    kind = rng.choice(("partition", "one_way", "freeze", "rush"))
    crowd.happened[kind] += 1
    if kind == "partition":
        crowd.cut |= pairs([node], set(crowd.nodes) - {node})
    elif kind == "one_way":
        crowd.cut.update(rng.sample(sorted(pairs([node], [*crowd.nodes, CONTROLLER]), key=str), 3))
    elif kind == "freeze":
        crowd.services[0].freeze(node, seconds)
    else:
        _rush(crowd)
    crowd.after(seconds, crowd.cut.clear)


def run_schedules(seeds):
    """How many of the schedules each thing happened in."""
    totals = Counter()
    for seed in seeds:
        try:
            totals.update(run_schedule(seed))
        except Violation as violation:
            raise Violation(f"seed {seed}: {violation}") from None
    return totals


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    totals = run_schedules(range(first, first + count))
    print(f"{count} schedules broke no promise")
    for what, times in sorted(totals.items()):
        print(f"{times:8} {what}")
