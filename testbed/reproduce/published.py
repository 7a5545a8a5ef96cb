"""The figures that the paper prints, to set beside ours.

Source: P. Pantazopoulos, M. Karaliopoulos and I. Stavrakakis, "Distributed Placement of Autonomic
Internet Services", Tables 1, 2, 4 and 5, section 6.1 and the caption of Figure 5.
"""

from dataclasses import dataclass

import networkx as nx

Interval = tuple[float, float]
"""A mean, and half the width of its 95% interval."""
BetaAndMoves = tuple[Interval, Interval]


@dataclass(frozen=True)
class Dataset:
    """One of the paper's ISP maps. The tuples are indexed by the Zipf exponent, from 0."""

    id: int
    nodes: int
    diameter: int
    mean_degree: float
    sizes: tuple[int, int, int]
    """Table 2: the least subgraph size that comes within 2.5% of the optimum."""
    moves: tuple[Interval, Interval, Interval]
    sp: tuple[BetaAndMoves, BetaAndMoves]
    """Table 4, as is ``ecmp``."""
    ecmp: tuple[BetaAndMoves, BetaAndMoves]


# Zipf exponent: (spatial contrast, β with scattered demand, β with clustered demand)
TABLE_1 = {1: (0.786, (1.026, 0.016), (1.013, 0.010)), 2: (8.540, (1.002, 0.003), (1.0, 0.0))}

TRAPS_VANISH_UNIFORM = 14
TRAPS_VANISH_HEAVY = 18
HUB_TRAPS = {0: (62, 3), 1: (39.5, 3)}
"""By Zipf exponent: of 100 starts on one graph, those that ended at a worse hub, and such hubs."""
TABLE_5_RADII = (2, 3, 4, 5)

# fmt: off
DATASETS = (
    Dataset(36, nodes=76, diameter=10, mean_degree=3.71,
            sizes=(6, 3, 2), moves=((1.0, 0.23), (1.63, 0.35), (3.32, 0.78)),
            sp=(((1.0039, 0.0152), (1.5, 0.36)), ((1.0316, 0.0145), (1.8, 0.31))),
            ecmp=(((1.0135, 0.0219), (1.13, 0.31)), ((1.017, 0.0131), (1.37, 0.06)))),
    Dataset(35, nodes=100, diameter=9, mean_degree=3.78,
            sizes=(7, 6, 4), moves=((1.3, 0.34), (1.26, 0.16), (1.45, 0.22)),
            sp=(((1.0122, 0.0122), (1.3, 0.4)), ((1.0229, 0.021), (1.3, 0.17))),
            ecmp=(((1.0087, 0.0111), (1.1, 0.22)), ((1.0145, 0.0123), (1.41, 0.006)))),
    Dataset(33, nodes=180, diameter=11, mean_degree=3.53,
            sizes=(18, 10, 8), moves=((1.0, 0.0), (1.11, 0.13), (1.08, 0.09)),
            sp=(((1.0378, 0.0441), (0.97, 0.13)), ((1.0461, 0.0278), (1.12, 0.14))),
            ecmp=(((1.0244, 0.0408), (1.0, 0.0)), ((1.0185, 0.0152), (1.02, 0.03)))),
    Dataset(23, nodes=184, diameter=13, mean_degree=3.06,
            sizes=(8, 7, 4), moves=((1.4, 0.36), (1.22, 0.15), (1.95, 0.31)),
            sp=(((1.0132, 0.0356), (1.53, 0.48)), ((1.0255, 0.0164), (1.25, 0.18))),
            ecmp=(((1.0, 0.0), (1.43, 0.36)), ((1.0123, 0.0084), (1.17, 0.05)))),
    Dataset(21, nodes=216, diameter=12, mean_degree=3.07,
            sizes=(7, 6, 5), moves=((1.4, 0.41), (1.42, 0.19), (1.5, 0.12)),
            sp=(((1.0391, 0.0529), (1.26, 0.32)), ((1.0339, 0.0206), (1.34, 0.18))),
            ecmp=(((1.0, 0.0), (1.53, 0.36)), ((1.0122, 0.0132), (1.48, 0.07)))),
    Dataset(27, nodes=339, diameter=24, mean_degree=3.98,
            sizes=(4, 3, 5), moves=((2.23, 0.58), (3.15, 0.24), (2.41, 0.4)),
            sp=(((1.0, 0.0), (2.3, 0.62)), ((1.0016, 0.0036), (3.39, 0.33))),
            ecmp=(((1.0, 0.0), (2.23, 0.58)), ((1.0018, 0.004), (3.23, 0.06)))),
    Dataset(13, nodes=378, diameter=25, mean_degree=4.49,
            sizes=(4, 4, 6), moves=((2.27, 0.59), (2.48, 0.37), (2.22, 0.34)),
            sp=(((1.0165, 0.0481), (3.07, 1.01)), ((1.016, 0.0093), (2.59, 0.39))),
            ecmp=(((1.0, 0.0), (2.87, 1.09)), ((1.0105, 0.0069), (2.36, 0.06)))),
    Dataset(20, nodes=528, diameter=16, mean_degree=3.13,
            sizes=(11, 21, 24), moves=((1.4, 0.62), (1.27, 0.21), (1.09, 0.11)),
            sp=(((1.0144, 0.0124), (1.33, 0.44)), ((1.0311, 0.0225), (1.26, 0.12))),
            ecmp=(((1.0279, 0.04), (1.13, 0.29)), ((1.0055, 0.0051), (1.29, 0.04)))),
    Dataset(52, nodes=72, diameter=9, mean_degree=3.28,
            sizes=(5, 5, 4), moves=((1.2, 0.29), (1.09, 0.12), (1.46, 0.28)),
            sp=(((1.0091, 0.0132), (0.97, 0.13)), ((1.0103, 0.0059), (1.13, 0.21))),
            ecmp=(((1.0045, 0.0099), (1.07, 0.18)), ((1.0076, 0.0062), (1.1, 0.02)))),
    Dataset(41, nodes=253, diameter=14, mean_degree=2.62,
            sizes=(7, 6, 6), moves=((1.4, 0.36), (1.35, 0.23), (1.49, 0.19)),
            sp=(((1.0154, 0.0137), (1.07, 0.18)), ((1.0153, 0.0103), (1.4, 0.26))),
            ecmp=(((1.0151, 0.0135), (1.07, 0.32)), ((1.0092, 0.0078), (1.5, 0.14)))),
    Dataset(40, nodes=336, diameter=14, mean_degree=2.69,
            sizes=(11, 9, 6), moves=((1.23, 0.31), (1.13, 0.08), (1.3, 0.12)),
            sp=(((1.0119, 0.0144), (1.0, 0.0)), ((1.0194, 0.0096), (1.16, 0.19))),
            ecmp=(((1.0149, 0.0154), (1.27, 0.32)), ((1.0127, 0.0093), (1.09, 0.04)))),
    Dataset(39, nodes=711, diameter=13, mean_degree=3.45,
            sizes=(11, 43, 9), moves=((1.0, 0.0), (1.03, 0.06), (0.99, 0.01)),
            sp=(((1.0144, 0.008), (1.0, 0.0)), ((1.0195, 0.0118), (0.99, 0.01))),
            ecmp=(((1.0125, 0.008), (0.98, 0.11)), ((1.0096, 0.0069), (1.09, 0.06)))),
)

# (dataset, routing, Zipf exponent): β and moves at each radius
TABLE_5: dict[tuple[int, str, int], tuple[BetaAndMoves, ...]] = {
    (35, "sp", 0): (((1.0275, 0.0541), (1.65, 0.53)), ((1.0122, 0.0122), (1.45, 0.43)),
                    ((1.0122, 0.0122), (1.3, 0.4)), ((1.0122, 0.0122), (1.3, 0.4))),
    (20, "sp", 0): (((1.0133, 0.0126), (2.2, 0.61)), ((1.0149, 0.0124), (1.65, 0.5)),
                    ((1.0144, 0.0124), (1.55, 0.48)), ((1.0144, 0.0124), (1.35, 0.44))),
    (35, "sp", 1): (((1.0306, 0.0217), (1.83, 0.36)), ((1.0299, 0.021), (1.48, 0.22)),
                    ((1.0299, 0.021), (1.35, 0.17)), ((1.0299, 0.021), (1.3, 0.17))),
    (20, "sp", 1): (((1.0357, 0.0228), (2.29, 0.6)), ((1.0338, 0.0225), (1.77, 0.38)),
                    ((1.0322, 0.0228), (1.55, 0.27)), ((1.0322, 0.0229), (1.43, 0.21))),
    (35, "ecmp", 0): (((1.0429, 0.0739), (1.25, 0.39)), ((1.0087, 0.0111), (1.25, 0.32)),
                      ((1.0087, 0.0111), (1.1, 0.22)), ((1.0087, 0.0111), (1.1, 0.22))),
    (20, "ecmp", 0): (((1.042, 0.0501), (1.88, 0.65)), ((1.034, 0.0451), (1.5, 0.54)),
                      ((1.0314, 0.0427), (1.42, 0.51)), ((1.0349, 0.0452), (1.25, 0.39))),
    (35, "ecmp", 1): (((1.2655, 0.5016), (2.02, 0.19)), ((1.0141, 0.0123), (1.75, 0.1)),
                      ((1.0145, 0.0123), (1.56, 0.08)), ((1.0145, 0.0123), (1.51, 0.08))),
    (20, "ecmp", 1): (((1.0539, 0.0138), (2.21, 0.18)), ((1.0254, 0.017), (1.91, 0.12)),
                      ((1.0131, 0.0099), (1.65, 0.08)), ((1.0079, 0.0066), (1.56, 0.07))),
}
# The same keys: "av(Dd msg)" and "Δ(av.msg)" at each radius. All are printed with ± 1.
TABLE_5_MESSAGES: dict[tuple[int, str, int], tuple[tuple[int, int], ...]] = {
    (35, "sp", 0): ((8, 89), (8, 108), (8, 122), (8, 122)),
    (20, "sp", 0): ((11, 278), (12, 567), (13, 618), (13, 723)),
    (35, "sp", 1): ((7, 65), (7, 99), (7, 111), (7, 116)),
    (20, "sp", 1): ((15, 115), (18, 385), (21, 498), (23, 559)),
    (35, "ecmp", 0): ((6, 89), (7, 88), (7, 103), (7, 103)),
    (20, "ecmp", 0): ((10, 195), (11, 393), (12, 434), (12, 523)),
    (35, "ecmp", 1): ((7, 75), (8, 101), (8, 120), (8, 125)),
    (20, "ecmp", 1): ((15, 188), (21, 342), (23, 476), (26, 521)),
}
# fmt: on


def messages_saved(nodes: int, moves: float, moves_in_radius: float, dedicated: float) -> float:
    """Table 5's Δ, as its own figures show it to be counted.

    Each move takes one advertisement for each node, and with no radius one report from each.
    """
    return 2 * nodes * moves - (nodes * moves_in_radius + dedicated)


def find_dataset(graph: nx.Graph) -> Dataset | None:
    """The dataset with this map's node count, diameter and mean degree: all that is published."""
    mean_degree = 2 * graph.number_of_edges() / len(graph)
    for dataset in DATASETS:
        if (
            dataset.nodes == len(graph)
            and abs(dataset.mean_degree - mean_degree) < 0.01
            and dataset.diameter == nx.diameter(graph, usebounds=True)
        ):
            return dataset
    return None
