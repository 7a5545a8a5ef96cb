"""How well and how quickly a service follows demand that moves.

    scripts/python scripts/benchmarks/moving.py ratios [--runs N] [--policy NAME...]
    scripts/python scripts/benchmarks/moving.py replay ABILENE_WEEK
    scripts/python --lab scripts/benchmarks/moving.py follow [--steps N]
    scripts/python --lab scripts/benchmarks/moving.py agree [--users U] [--price P] [--policy NAME]

ratios  On the model, `patient`'s mean total over the offline optimum's is at most 1.2 in each cell.
replay  The model replays a series at least 5 times sooner than `cdsma.search` for each step.
follow  On packets, the service reaches a lone walker's new node within 2 s, as a median.
agree   On packets, the total cost is within 5% of the model's, and no request is lost.

Each fails if it misses its target.
"""

import argparse
import itertools
import sys
import time
from statistics import fmean, median, stdev

import cdsma
from testbed.lab import Lab
from testbed.record import events
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings

MAPS, WALKERS, PRICES = ("geant2012", "germany50"), (3, 20), (0, 1, 5, 20)


def ratios(arguments):
    worst = 0.0
    print(f"{'':32}" + "".join(f"{f'price {price}':16}" for price in PRICES))
    for policy, name, users in itertools.product(arguments.policy, MAPS, WALKERS):
        cells = []
        for price in PRICES:
            walk = {"trace": f"walk:{users}", "steps": 300, "move_price": price, "policy": policy}
            settings = (Settings(topology=name, seed=k + 1, **walk) for k in range(arguments.runs))
            runs = [simulate_plan(make_plan(each, packets=False)).over_time for each in settings]
            found = [run.total_cost / run.offline_cost for run in runs]
            cells.append(f"{fmean(found):.3f} ± {stdev(found) / len(found) ** 0.5:.3f}")
            worst = max(worst, fmean(found) * (policy == "patient"))
        print(f"{policy:9}{name:10}{users:2} walkers   {'   '.join(cells)}", flush=True)
    print(f"± is a standard error. patient's worst mean is {worst:.3f}; the target is 1.2.")
    return worst <= 1.2


def replay(arguments):
    plan = make_plan(Settings(topology="sndlib/abilene", trace=arguments.series), packets=False)
    demands = [dict(zip(plan.graph, rows[0].tolist(), strict=True)) for rows in plan.trace.demand]

    def step_by_step():
        host = plan.start
        for demand in demands:
            host = cdsma.search(plan.graph, host, demand, routing="sp").final

    def seconds(work):
        began = time.process_time()
        work()
        return time.process_time() - began

    pairs = [(seconds(step_by_step), seconds(lambda: simulate_plan(plan))) for _ in range(5)]
    searched, replayed = map(median, zip(*pairs, strict=True))
    print(f"{len(demands):,} steps: {searched:.2f} s of searches, {replayed:.2f} s as a replay")
    print(f"{searched / replayed:.1f} times sooner; the target is 5.")
    return searched >= 5 * replayed


def on_packets(arguments, **walk):
    common = {"topology": arguments.map, "steps": arguments.steps, "seed": arguments.seed}
    settings = Settings(step_length=arguments.step_length, rate=arguments.rate, **common, **walk)
    plan, story = make_plan(settings, packets=True), []
    with Lab(plan, on_event=story.append) as lab:
        lab.play_trace()
        result = lab.finish()
    requests = result.requests
    print(f"{requests.sent:,} requests, {requests.lost} lost; flags: {result.flags or 'none'}")
    return plan, story, result


def follow(arguments):
    _, story, result = on_packets(arguments, trace="walk:1")
    node, since, waits = None, None, []
    for event in story:
        if isinstance(event, events.World) and event.users and event.users["u1"] != node:
            if since is not None:
                waits.append(float("inf"))  # The walker has gone on before the service came.
            node, since = event.users["u1"], None if node is None else event.t
        elif isinstance(event, events.Placed) and event.host == node and since is not None:
            waits.append(event.t - since)
            since = None
    waits += [] if since is None else [float("inf")]
    print(f"seconds to follow {len(waits)} hops:", *(f"{wait:.2f}" for wait in waits))
    print(f"The median is {median(waits):.2f} s; the target is 2.")
    return median(waits) <= 2 and not result.requests.lost


def agree(arguments):
    walk = {"trace": f"walk:{arguments.users}", "move_price": arguments.price}
    plan, _, result = on_packets(arguments, policy=arguments.policy, **walk)
    model, packets = simulate_plan(plan).over_time, result.over_time
    for name, run in ("model", model), ("packets", packets):
        print(f"{name:9}{run.total_cost:.4f}, {run.moves} moves, offline {run.offline_cost:.4f}")
    by_clock, by_step = (
        x / model.total_cost - 1 for x in (packets.total_cost, packets.stepwise_cost)
    )
    print(f"{by_clock:+.1%} by the clock, and {by_step:+.1%} step by step; the target is 5%.")
    return abs(by_clock) <= 0.05 and not result.requests.lost


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    own = {work: commands.add_parser(work.__name__) for work in (ratios, replay, follow, agree)}
    for work, command in own.items():
        command.set_defaults(work=work)
    own[ratios].add_argument("--runs", type=int, default=10)
    own[ratios].add_argument("--policy", nargs="+", default=["patient"])
    own[replay].add_argument("series")
    for work in follow, agree:
        own[work].add_argument("--map", default="geant2012")
        own[work].add_argument("--steps", type=int, default=40)
        own[work].add_argument("--step-length", type=float)
        own[work].add_argument("--rate", type=float)
        own[work].add_argument("--seed", type=int, default=1)
    own[agree].add_argument("--users", type=int, default=3)
    own[agree].add_argument("--price", type=float, default=1.0)
    own[agree].add_argument("--policy", default="cdsma")
    arguments = parser.parse_args()
    sys.exit(0 if arguments.work(arguments) else 1)


if __name__ == "__main__":
    main()
