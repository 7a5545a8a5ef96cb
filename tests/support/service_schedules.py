"""Seeded schedules of faults around hand-overs.

Run many with ``python -m tests.support.service_schedules [COUNT [FIRST_SEED]]``.
"""

import itertools
import sys
from collections import Counter

from host_daemon.service import STEPS, effects
from tests.support.service_world import CONTROLLER, Violation, World

CASES = list(itertools.product(STEPS, ("host", "target", "standby", CONTROLLER), (False, True)))
"""Each step, each victim, and whether a storm of other faults rages as well."""


def run_schedule(seed):
    """Returns what happened, as a set of words. Raises ``Violation`` if a promise is broken."""
    step, victim, storm = CASES[seed % len(CASES)]
    world = World(seed)
    rng = world.rng
    world.delay = rng.choice((0.0005, 0.005, 0.04))
    host, standby, target, runner_up, _ = rng.sample(world.nodes, 5)
    world.found(host, [standby])
    if not world.run(5, lambda: world.placement() == (host, standby)):
        raise Violation("the service did not start")
    for node in world.nodes:
        world.request(node)

    world.loss = rng.choice((0, 0.1, 0.3) if storm else (0, 0.02, 0.1))
    world.icmp = rng.random() < 0.6
    world.duplication = rng.choice((0, 0.1))
    world.lateness = rng.choice((0, 0.05, 0.3) if storm else (0, 0.05))
    seconds = 7.0 if storm else 2.0
    world.load(10, seconds)
    happened = {"storm" if storm else "one_kill"}

    def kill(who, word="killed_at_random"):
        # With no second copy, a crash is simply the end. That would leave little to check.
        if storm and set(world.copies()) == {who}:
            return
        happened.add(word)
        world.kill(who)
        world.after(rng.choice((0.01, 0.5, 4.0)) * rng.random(), world.restart, who)

    def on_step(_node, reached):
        world.load(300, 0.01)
        if reached == step:
            world.on_step = lambda node, step: world.load(300, 0.01)
            who = {"host": host, "target": target, "standby": standby}.get(victim, CONTROLLER)
            if rng.random() < 0.5:
                kill(who, "killed_at_step")
            else:
                world.after(3 * world.delay * rng.random(), kill, who, "killed_at_step")

    world.on_step = on_step
    world.after(0.1, world.hand_over, target, [rng.choice((runner_up, host, standby))])
    if storm:
        for _ in range(rng.randint(2, 7)):
            world.after(rng.uniform(0, 4), _trouble, world, kill, happened)
    world.run(seconds + 0.5)
    world.on_step = lambda node, step: None
    world.heal()
    world.run(30, lambda: not world.copies() or (world.all_answered() and world.placement()))

    if not world.copies():
        if not storm:
            raise Violation("one crash stopped the service")
        return happened | {"stopped"}
    try:
        world.audit()
        if not world.run(30, lambda: (world.placement() or (0, None))[1] is not None):
            raise Violation("no new standby was found")
    except Violation:
        # A claim that was still in flight can be granted to a node that has since crashed.
        if world.copies() or not storm:
            raise
        return happened | {"stopped"}
    return happened | {effect.reason for _, effect in world.told(effects.Hosting)} - {"start"}


def _trouble(world, kill, happened):
    rng = world.rng
    member = rng.choice([m.node for m in world.configuration[1:] if m is not None])
    anyone = rng.choice(world.nodes)
    seconds = rng.uniform(0.2, 6.0)
    kind = rng.choice(("partition", "partition", "one_way", "freeze", "kill", "move", "move"))
    if kind == "partition":
        happened.add(kind)
        world.isolate({member, *rng.sample(world.nodes, rng.randint(0, 2))})
        world.after(seconds, world.cut.clear)
    elif kind == "one_way":
        peers = [*world.nodes, CONTROLLER]
        inward = rng.random() < 0.5
        world.cut |= {(p, member) if inward else (member, p) for p in rng.sample(peers, 3)}
        world.after(seconds, world.cut.clear)
    elif kind == "freeze":
        world.freeze(member, seconds)
    elif kind == "kill":
        kill(rng.choice((member, anyone, CONTROLLER)))
    else:
        world.hand_over(anyone, rng.sample(world.nodes, 2))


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
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10_080
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    totals = run_schedules(range(first, first + count))
    print(f"{count} schedules broke no promise")
    for what, times in sorted(totals.items()):
        print(f"{times:8} {what}")
