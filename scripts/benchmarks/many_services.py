"""Many services beside one, on Geant2012 at one total rate. Needs root, and an idle machine.

parts:
  cost    16 services beside one: the time until all settle, CPU a request, and memory a node
  most    64 services search and move, and no request is lost
  loads   each of 8 services measures the model's loads, and takes the model's path
  slots   8 and 20 services with one slot a node, on Geant2012 and germany50: β beside the model's

The exit status is 1 if a target was missed.
"""

import argparse
import math
import os
import statistics
import sys
import time
from pathlib import Path

from lab_scale import process_memory

from testbed.lab import Lab
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings

MAP = "topozoo/Geant2012"
COPIES = 2
"""Of a service's state: its host's and its standby's."""
STEADY_S = 5


def plan_for(asked, services, topology=MAP, **settings):
    settings |= {"services": services, "rate": asked.rate, "window": asked.window}
    chosen = Settings(topology=topology, **settings)
    return make_plan(chosen, packets=True)


def held(what, figure, most):
    print(f"{'ok' if figure <= most else 'MISSED':6} {what}: {figure:.3g}, at most {most:.3g}")
    return figure <= most


def cpu_seconds(lab):
    """Of all the lab's processes, with the kernel's work for them."""
    ticks = 0
    for process in Path(f"/proc/{lab.pid}/root/proc").glob("[0-9]*"):
        ticks += sum(map(int, (process / "stat").read_text().rpartition(")")[2].split()[11:13]))
    return ticks / os.sysconf("SC_CLK_TCK")


def mark(lab):
    """The CPU time so far, as the clients' next reading comes in, and their total then."""
    answered = lab.status().answered
    while (now := lab.status().answered) == answered:
        time.sleep(0.02)
    return cpu_seconds(lab), now


def measure(plan):
    """CPU is taken over the searches and some seconds after them."""
    with Lab(plan) as lab:
        cpu, answered = mark(lab)
        lab.search()
        time.sleep(STEADY_S)
        cpu_after, answered_after = mark(lab)
        memory = process_memory(lab.pid)
        result = lab.finish()
    state = COPIES * len(plan.services) * plan.settings.state_mb * 1e6 / 2**20
    seen = {
        "settle_s": result.timing.settle_s,
        "cpu_ms": 1000 * (cpu_after - cpu) / (answered_after - answered),
        "node_mb": (memory - state) / len(plan.graph),
        "start_s": result.timing.startup_s,
        "wrong": result.requests.lost + result.requests.applied_twice,
    }
    figures = ", ".join(f"{name} {value:.2f}" for name, value in seen.items())
    report(plan, result, figures)
    return seen


def report(plan, result, figures):
    requests = result.requests
    print(
        f"  {len(plan.services)} on {plan.name}, seed {plan.settings.seed}: {figures}",
        f"{result.migrations} moves, {requests.lost} of {requests.sent} requests lost",
        *result.flags,
        sep="; ",
        flush=True,
    )


def searched(plan):
    with Lab(plan) as lab:
        lab.search()
        return lab.finish()


def cost(asked):
    seeds = range(1, asked.seeds + 1)
    pairs = [[measure(plan_for(asked, count, seed=seed)) for count in (1, 16)] for seed in seeds]
    one, many = (
        {name: statistics.mean(each[name] for each in side) for name in side[0]}
        for side in zip(*pairs, strict=True)
    )
    yield held("time to settle, 16 over 1", many["settle_s"] / one["settle_s"], 8)
    yield held("CPU a request, 16 over 1", many["cpu_ms"] / one["cpu_ms"], 2)
    yield held("MB more a node, beyond the state", many["node_mb"] - one["node_mb"], 2)


def most(asked):
    yield held("requests lost or applied twice", measure(plan_for(asked, 64))["wrong"], 0)


def loads(asked):
    for routing in ("sp", "ecmp"):
        result = searched(plan := plan_for(asked, 8, routing=routing))
        pairs = zip(result.services, simulate_plan(plan).services, strict=True)
        report(plan, result, f"{routing}, {sum(a.path == b.path for a, b in pairs)} model's paths")
        if routing == "sp":
            yield held("largest error of a load", max(r.load_error for r in result.rounds), 0.02)
        else:
            # A load is a share of the requests counted, so its deviation is at most 0.5 / √n.
            errors = (r.load_error / (0.5 / math.sqrt(r.counted)) for r in result.rounds)
            yield held("largest error of a load, in deviations", max(errors), 4)


def slots(asked):
    for topology in (MAP, "sndlib/germany50"):
        for count in (8, 20):
            gaps = []
            for seed in range(1, asked.seeds + 1):
                plan = plan_for(asked, count, topology, slots=1, policy="verified", seed=seed)
                result, model = searched(plan), simulate_plan(plan)
                report(plan, result, f"β {result.beta}, and {model.beta:.4f} on the model")
                gaps.append((result.beta or math.inf) - model.beta)
            yield held("mean β less the model's", abs(statistics.mean(gaps)), 0.02)


def main():
    parts = {part.__name__: part for part in (cost, most, loads, slots)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="Default: all.")
    parser.add_argument("--seeds", type=int, default=3, help="For cost and slots.")
    parser.add_argument("--rate", type=float, help="Of all services. Default: the lab's.")
    parser.add_argument("--window", type=float, help="Default: the lab's.")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    verdicts = [ok for name in asked.parts or parts for ok in parts[name](asked)]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
