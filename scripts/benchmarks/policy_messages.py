"""What each policy gains and what it sends, and the bytes of the two kinds of report.

    scripts/python --lab scripts/benchmarks/policy_messages.py [MAP] [--runs N] [--model-runs N]

Every policy gets the same seeds, under single-path routing and Zipf 1. β and moves are the model's,
over many runs. Messages and payload bytes are a search's own, on packets.
"""

import argparse
from statistics import fmean

from cdsma.model import MESSAGE_KINDS
from testbed.lab import Lab
from testbed.plan import make_plan
from testbed.settings import Settings
from testbed.simulation import simulate_plan
from testbed.study.statistics import estimate
from topologies import load

IN_BURSTS = {"burst": True, "window": 12}
WAYS = {
    "hop": {"policy": "hop", "rate": 1000, "window": 1.2},
    "lom": {"policy": "lom", **IN_BURSTS},
    "cdsma": IN_BURSTS,
    "cdsma, path": {"reports": "path", **IN_BURSTS},
    "verified": {"policy": "verified", **IN_BURSTS},
}


def shown(values, digits):
    found = estimate(list(values))
    return f"{found.mean:,.{digits}f} ± {found.ci95:,.{digits}f}"


def sent(result, what):
    kinds = (*MESSAGE_KINDS, "poll")
    return sum(getattr(each, what) for kind, each in result.messages.items() if kind in kinds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("map", nargs="?", default="germany50")
    parser.add_argument("--runs", type=int, default=15)
    parser.add_argument("--model-runs", type=int, default=500)
    arguments = parser.parse_args()
    graph = load(arguments.map)

    def plan(seed, options, packets=True):
        settings = Settings(topology=arguments.map, seed=seed, ties="random", **options)
        return make_plan(settings, packets=packets, graph=graph)

    measured = {way: [] for way in WAYS}
    with Lab(plan(0, IN_BURSTS)) as lab:
        for seed in range(1, arguments.runs + 1):
            for way, options in WAYS.items():
                lab.reset(plan(seed, options))
                lab.search()
                measured[way].append(lab.finish())
    print("policy | β | moves | messages | bytes | bytes a report | flagged")
    for way, results in measured.items():
        seeds = range(1, arguments.model_runs + 1)
        modelled = [simulate_plan(plan(seed, WAYS[way], False)) for seed in seeds]
        reports = [each.messages["report"] for each in results if "report" in each.messages]
        print(
            way,
            shown((each.beta for each in modelled), 3),
            shown((each.migrations for each in modelled), 2),
            shown((sent(each, "count") for each in results), 0),
            shown((sent(each, "bytes") for each in results), 0),
            f"{fmean(each.bytes / each.count for each in reports):.1f}" if reports else "",
            sum(bool(each.flags) for each in results),
            sep=" | ",
        )
    pairs = list(zip(measured["cdsma"], measured["cdsma, path"], strict=True))
    print(sum(a.path == b.path for a, b in pairs), "of", len(pairs), "paths are the same")


if __name__ == "__main__":
    main()
