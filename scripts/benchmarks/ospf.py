"""Labs under OSPF: what they cost beside static routes, their loads, and faults.

parts:
  scale   the time until every node is served, and memory, on ba:100 and ba:200
  loads   measured loads beside the model's, on germany50 under each routing
  faults  a cut, a silent failure, a flapping link and a killed BIRD, also during a hand-over

The exit status is 1 if a target was missed. Give it an idle machine.
"""

import argparse
import sys
from pathlib import Path

from lab_scale import exit_by, kernel_memory, plan_for, process_memory, report, settle

from testbed.lab import Lab
from testbed.network.checks import check_system

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.support import ospf_faults, plans

PARTS = ("scale", "loads", "faults")
MOST_SECONDS = {100: 15, 200: 60}


def start_and_memory(nodes, routes):
    plan = plan_for(f"ba:{nodes}", routes=routes)
    settle()
    before = kernel_memory()
    with Lab(plan) as lab:
        lab.search()
        megabytes = kernel_memory() - before + process_memory(lab.pid)
        result = lab.finish()
    seconds = result.timing.startup_s
    print(f"ba:{nodes}, {routes}: {seconds:.1f} s, {megabytes:.0f} MB", *result.flags, sep="; ")
    return seconds, megabytes


def scale(sizes):
    for nodes in sizes:
        static, ospf = (start_and_memory(nodes, routes) for routes in ("static", "ospf"))
        yield f"seconds until {nodes} nodes are served", ospf[0], None, MOST_SECONDS.get(nodes)
        yield "  over that with static routes", ospf[0] / static[0], None, None
        yield "  more MB for each node", (ospf[1] - static[1]) / nodes, None, 2


def loads():
    def plan(routing):
        return plans.plan_for("germany50", routes="ospf", routing=routing, burst=True, window=100.0)

    with Lab(plan("ecmp")) as lab:
        for routing in ("ecmp", "sp"):
            lab.reset(plan(routing))
            lab.search()
            result = lab.finish()
            errors = [each.load_error for each in result.rounds]
            print(f"germany50, {routing}: {len(errors)} rounds", *result.flags, sep="; ")
            yield f"worst load error under {routing}, in percent", 100 * max(errors), None, 3


def faults():
    heard, harmed = [], 0
    with Lab(ospf_faults.ring(), on_event=heard.append) as lab:
        for fault in ospf_faults.FAULTS:
            for moving in (False, True):
                lab.reset(ospf_faults.ring())
                failure = ospf_faults.suffer(lab, heard, fault, moving=moving)
                result = lab.finish()
                requests = result.requests
                harmed += requests.lost + requests.applied_twice + (not requests.records_agree)
                harmed += requests.sent - requests.answered
                print(
                    f"{fault}{' during a hand-over' * moving}: {requests.answered} of "
                    f"{requests.sent} answered, at {' then '.join(result.path)}",
                    *(f"{each.seconds:.1f} s, {each.delayed} delayed" for each in result.reroutes),
                    *filter(None, [failure, *result.flags]),
                    sep="; ",
                )
    yield "requests lost, unanswered or applied twice", harmed, None, 0


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--nodes", type=int, action="append", metavar="N", help="use ba:N")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}: choose from {', '.join(PARTS)}")
    check_system()
    jobs = {"scale": scale(arguments.nodes or MOST_SECONDS), "loads": loads(), "faults": faults()}
    rows = [row for part in arguments.parts or PARTS for row in jobs[part]]
    print()
    return 0 if report(rows) else 1


if __name__ == "__main__":
    exit_by(main)
