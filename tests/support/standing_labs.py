"""Long trials of a lab that stays up, on packets. The tests run a slice of each.

    scripts/python --lab -m tests.support.standing_labs drifts|steady|faults

Nothing here starts a search. The exit status is 1 if a trial fails.
"""

import argparse
import contextlib
import itertools
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from testbed.lab import Lab
from testbed.record import events
from testbed.spec import actions
from tests.support.drifts import MAPS, SECONDS, WITHIN, drift
from tests.support.plans import plan_for
from tests.support.waiting import wait_until
from tests.support.witness import ask_from_every_node, disagreement

LONGEST_FAILOVER = 7.0
"""Seconds after a fault by which the daemons have done what they will about it."""
LONGEST_CONVERGENCE = 60.0
LONGEST_LAG = 5.0
"""Seconds for which status may be behind the client."""


def at_rest(lab):
    def resting():
        status = lab.status()
        return status.searches and not status.searching and status.standby and status

    return wait_until(resting, "the search to end", timeout=120)


def beta(status):
    return status.world.costs[status.host] / status.world.optimal_cost


def set_demand(lab, demand):
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        file = Path(folder, "demand.csv")
        file.write_text("node,demand\n" + "".join(f"{n},{x}\n" for n, x in demand.items()))
        lab.apply(actions.SetDemand(str(file)))


def drifts(options):
    for name in options.maps or MAPS:
        plan = plan_for(name, policy="verified", demand="uniform", **_load(options))
        with Lab(plan, continuous=True) as lab:
            at_rest(lab)
            for seed, steps in itertools.product(range(options.seeds), (20, 1, 5)):
                before = lab.status()
                for demand in drift(plan.graph, before.world.demand, f"{seed} {steps}", steps):
                    time.sleep(2.0)
                    set_demand(lab, demand)
                time.sleep(SECONDS)
                after = lab.status()
                text = f"{name}, seed {seed}, {steps} steps: β {beta(after):.4f}"
                yield beta(after) <= WITHIN, f"{text} after {after.moves - before.moves} moves"


def steady(options):
    def trial(name, loss):
        heard = []
        plan = plan_for(name, policy="verified", demand="uniform", routing="ecmp", **_load(options))
        with Lab(plan, continuous=True, on_event=heard.append) as lab:
            at_rest(lab)
            time.sleep(2.0)  # for the standby that the search chose
            lab.apply(actions.DropControl(loss))
            since = len(heard)
            time.sleep(options.seconds)
            kinds = [type(event) for event in heard[since:]]
            result = lab.finish()
        changes, searches = kinds.count(events.Placed), kinds.count(events.Settled)
        text = (
            f"{name}, {loss:.0%} loss, {options.seconds:.0f} s: {changes} changes of host or "
            f"standby, {searches} searches, {result.over_time.served:.2%} served, {result.flags}"
        )
        return not changes, text

    for name in options.maps or ["topozoo/Abilene"]:
        with ThreadPoolExecutor(2) as pool:
            yield from pool.map(trial, [name] * 2, (0.0, 0.3))


def fault_plan(**settings):
    return plan_for("grid:2x3", start="1", demand="zipf:0.5", rate=60.0, window=0.5, **settings)


def faults_of(plan, host, standby):
    """Each fault that events can cause, at each kind of place, as the actions that cause it."""
    graph = plan.graph
    other = next(node for node in reversed(list(graph)) if node not in (host, standby))

    def cut_off(*nodes, silent=False):
        return [actions.CutLink(a, b, silent) for a in nodes for b in graph[a] if b not in nodes]

    found = {
        "controller": [actions.CrashController()],
        "all control lost": [actions.DropControl(1.0)],
        "some control lost": [actions.DropControl(0.3)],
        "one link": cut_off(host)[:1],
        "one link silently": cut_off(host, silent=True)[:1],
        "a slow and lossy link": [actions.SetLink(other, next(iter(graph[other])), 20.0, loss=5.0)],
        "both copies cut off": cut_off(host, standby),
    }
    for role, node in {"host": host, "standby": standby, "other": other}.items():
        found[f"{role}'s daemon"] = [actions.CrashDaemon(node)]
        found[f"{role}'s node"] = [actions.CrashNode(node)]
        found[f"{role}'s switch"] = [actions.RestartSwitch(node)]
        found[f"{role} cut off"] = cut_off(node)
        if plan.settings.routes == "ospf":
            found[f"{role}'s BIRD"] = [actions.CrashBird(node)]
            found[f"{role} cut off silently"] = cut_off(node, silent=True)
    return found


def mend(lab):
    lab.apply(actions.DropControl(0.0))
    for link in lab.status().world.links_down:
        lab.apply(actions.RestoreLink(*link))
    if lab.status().world.birds_down:
        lab.apply(actions.RestartBird())
    lab.apply(actions.RestartNode())
    lab.apply(actions.RestartController())


def watch(lab):
    """Until the picture has settled: the last status, how it is wrong, and its longest lag."""
    first = began = agreed = time.monotonic()
    lag, fine = 0.0, 0
    while True:
        seen, status, now = ask_from_every_node(lab), lab.status(), time.monotonic()
        if wrong := disagreement(status, seen):
            lag = max(lag, now - agreed)
        else:
            agreed = now
        if status.world.converging and now - first < LONGEST_CONVERGENCE:
            began = now
        fine = 0 if wrong or status.outage or status.world.converging else fine + 1
        if lag > LONGEST_LAG or fine >= 2 or (not wrong and now - began > LONGEST_FAILOVER):
            return status, wrong, lag


def faults(options):
    plan = fault_plan(routes="ospf" if options.ospf else "static")
    names = list(faults_of(plan, "0", "1"))
    pairs = (itertools.permutations if options.both_orders else itertools.combinations)(names, 2)
    cases = [*([name] for name in names), *pairs]
    cases = [case for case in cases if re.search(options.only, " + ".join(case))]
    with Lab(plan, continuous=True) as lab:
        for case in cases[options.part[0] - 1 :: options.part[1]]:
            lab.reset(plan)
            before = at_rest(lab)
            known = faults_of(plan, before.host, before.standby)
            for action in itertools.chain(*(known[name] for name in case)):
                lab.apply(action)
            during, wrong, lag = watch(lab)
            mend(lab)
            after, still_wrong, later_lag = watch(lab)
            text = (
                f"{' + '.join(case)}: {during.served:.0%} served, {after.served:.0%} when mended, "
                f"lag {max(lag, later_lag):.1f} s. {during.outage or ''}"
            )
            problems = [*filter(None, (wrong, still_wrong and f"when mended, {still_wrong}"))]
            yield not problems, " ".join([text, *problems, *during.flags])


def _load(options):
    return {"rate": options.rate, "window": options.window}


def main():
    trials = {"drifts": drifts, "steady": steady, "faults": faults}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trial", choices=trials)
    parser.add_argument("maps", nargs="*", help="for drifts and steady")
    parser.add_argument("--rate", type=float)
    parser.add_argument("--window", type=float)
    parser.add_argument("--seeds", type=int, default=1, help="of drifts")
    parser.add_argument("--seconds", type=float, default=600.0, help="of steady demand")
    parser.add_argument("--only", default="", help="the faults that match this pattern")
    parser.add_argument("--part", type=int, nargs=2, default=(1, 1), help="I of N, of the faults")
    parser.add_argument("--ospf", action="store_true", help="for faults")
    parser.add_argument("--both-orders", action="store_true", help="of each pair of faults")
    options, verdicts = parser.parse_args(), []
    with contextlib.closing(trials[options.trial](options)) as outcomes:
        for held, text in outcomes:
            verdicts.append(held)
            print("ok    " if held else "FAILED", text, flush=True)
    print(f"{sum(verdicts)} of {len(verdicts)} held")
    sys.exit(not (verdicts and all(verdicts)))


if __name__ == "__main__":
    main()
