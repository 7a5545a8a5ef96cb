"""Mapping demand from reports that record their paths (section 7.3)."""

from collections.abc import Mapping, Sequence

from cdsma.reports import Report, summing_to

NEED_ONE_PATH = (
    "Reports that record their path need single-path routing: the paper maps demand over several "
    "paths in a supplement that we do not have."
)


def map_by_paths(
    host: int, reports: Mapping[int, Report], subgraph: Sequence[int]
) -> dict[int, float]:
    """Algorithm 2: a member keeps its load, less the loads of its children in the members' tree.

    The paths are read longest first, and each only as far as a node that an earlier one has
    marked. So every link of the tree is taken once. Nodes that are not members are passed over,
    which is all that a radius, a limit on hosts or a dead daemon calls for.
    """
    effective = {node: reports[node].load for node in subgraph}
    paths = [[n for n in reports[member].path if n in effective] for member in subgraph]
    marked: set[int] = set()
    for path in sorted(paths, key=len, reverse=True):
        for place, node in enumerate(path):
            if place:
                effective[node] -= reports[path[place - 1]].load
            if node in marked:
                break
            marked.add(node)
    return summing_to(host, reports, effective)
