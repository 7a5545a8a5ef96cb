"""Faults on a ring of six under OSPF, each from its start until the routes have recovered from it.

The host is at one node and the fault two links on, which is also where a hand-over goes.
"""

from concurrent.futures import ThreadPoolExecutor

from cdsma.errors import RunError
from testbed.record import events
from testbed.spec import actions
from tests.support.plans import plan_for
from tests.support.waiting import wait_until

FLAPS = 3
FAULTS = ("cut", "silent", "flap", "bird", "target's bird", "host's bird")


def ring(topology="ring:6", **settings):
    """At this capacity the state takes two seconds to copy."""
    usual = {"start": "0", "demand": "uniform", "rate": 120.0, "window": 1.0, "capacity": "4"}
    return plan_for(topology, routes="ospf", **usual | settings)


def await_routes(lab):
    wait_until(lambda: not lab.status().world.converging, "OSPF to converge")


def suffer(lab, heard, fault, *, moving):
    """``heard`` is the list that the lab's events go to. Returns why a hand-over failed, if so."""
    host, middle, target = (str((int(lab.status().host) + step) % 6) for step in range(3))
    cut, restore = actions.CutLink(middle, target), actions.RestoreLink(middle, target)
    *harm, repair = {
        "cut": [cut, restore],
        "silent": [actions.CutLink(middle, target, silent=True), restore],
        "flap": [cut, *[restore, cut] * FLAPS, restore],
        "bird": [actions.CrashBird(middle), actions.RestartBird()],
        "target's bird": [actions.CrashBird(target), actions.RestartBird(target)],
        "host's bird": [actions.CrashBird(host), actions.RestartBird()],
    }[fault]
    mark, failure = len(heard), None

    def since(*kinds):
        return [event for event in heard[mark:] if isinstance(event, kinds)]

    def copying():
        usage = (each for tick in since(events.Tick) for each in tick.usage)
        return any((a, b) == (middle, target) and use > 0.1 for a, b, _, _, use in usage)

    with ThreadPoolExecutor(1) as pool:
        if moving:
            move = pool.submit(lab.apply, actions.Move(target))
            wait_until(lambda: copying() or move.done(), "the state to be on its way")
        for action in harm:
            lab.apply(action)
        await_routes(lab)
        lab.apply(repair)
        await_routes(lab)
        if moving:
            try:
                move.result()
            except RunError as error:
                failure = str(error)
            harmed = next(each.t for each in since(events.Acted) if each.action["do"] != "move")
            assert all(harmed < each.t for each in since(events.Placed) if each.reason == "move")
    return failure
