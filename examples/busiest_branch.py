"""A policy of one's own: look along the busiest branch only, as far as it goes.

cdsma simulate geant2012 --policy examples/busiest_branch.py
"""

from cdsma import View


def policy(view: View) -> dict[int, float]:
    branch = [view.host]
    while True:
        # What each neighbour sends to the end of the branch, from the reports.
        feeders = {
            node: report.forwarded[branch[-1]]
            for node, report in view.reports.items()
            if branch[-1] in report.forwarded and node not in branch
        }
        if not feeders:
            break
        branch.append(max(feeders, key=lambda node: round(feeders[node], 9)))
    candidates = [node for node in branch if view.reports[node].may_host]
    return view.estimated_costs(candidates[: view.rules.size])
