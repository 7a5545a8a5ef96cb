"""The built-in policies' mean β, moves and messages on the graph model: Zipf 1, the default size.

    scripts/python scripts/benchmarks/policy_accuracy.py MAP... [--runs N] [--seed N]

It fails if the mean β of `verified` over the maps is above 1.005 under either routing.
"""

import argparse
import sys
from statistics import fmean

import topologies
from cdsma.view import Rules, subgraph_size
from testbed.reproduce.trials import Trials, network_of, zipf_cases

TARGET = 1.005


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("maps", nargs="+")
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    graphs = [topologies.load(spec) for spec in arguments.maps]
    print("maps:", ", ".join(graph.graph["name"] for graph in graphs))
    print("routing policy    mean β  moves messages  β on each map")
    worst = 0.0
    for routing in "sp", "ecmp":
        outcomes = {policy: [] for policy in ("cdsma", "lom", "verified")}
        for graph in graphs:
            cases = zipf_cases(graph, 1, arguments.runs, arguments.seed)
            trials = Trials(network_of(graph, routing), cases)
            for policy, found in outcomes.items():
                outcome = trials.run(Rules(subgraph_size(len(graph)), policy))
                messages = fmean(run.messages for run in outcome.runs)
                found.append((outcome.beta.mean, outcome.moves.mean, messages))
        for policy, found in outcomes.items():
            betas, moves, messages = zip(*found, strict=True)
            print(
                f"{routing:7} {policy:9} {fmean(betas):.4f} {fmean(moves):6.2f} "
                f"{fmean(messages):8.0f}  {' '.join(f'{beta:.3f}' for beta in betas)}"
            )
            if policy == "verified":
                worst = max(worst, fmean(betas))
    sys.exit(worst > TARGET)


if __name__ == "__main__":
    main()
