"""The demand models."""

import networkx as nx
import pytest
from pytest import approx

import topologies
from cdsma.errors import InputError
from traffic_gen.demand import make_demand

GRID = topologies.load("grid:10x10")


def busiest_first(demand):
    return sorted(demand, key=demand.get, reverse=True)


def test_uniform_and_zipf_0_are_even():
    for spec in "uniform", "Zipf:0":
        assert make_demand(spec, GRID, 1) == approx(dict.fromkeys(GRID, 0.01))


def test_zipf_gives_the_nth_node_a_share_of_one_over_n_to_the_s():
    demand = make_demand("zipf:1.5", GRID, 1)
    weights = [rank**-1.5 for rank in range(1, 101)]
    assert sorted(demand.values(), reverse=True) == approx([w / sum(weights) for w in weights])
    assert list(demand) == list(GRID)


def test_the_seed_ranks_the_nodes():
    assert make_demand("zipf:1", GRID, 1) == make_demand("zipf:1", GRID, 1)
    assert make_demand("zipf:1", GRID, 1) != make_demand("zipf:1", GRID, 2)


@pytest.mark.parametrize(("spec", "radius"), [("cluster:1", 1), ("cluster:1:2", 2)])
def test_a_cluster_has_the_top_ranks_around_its_head(spec, radius):
    for seed in range(5):
        demand = make_demand(spec, GRID, seed)
        ranked = busiest_first(demand)
        near = set(nx.ego_graph(GRID, ranked[0], radius))
        assert set(ranked[: len(near)]) == near
        assert sorted(demand.values()) == sorted(make_demand("zipf:1", GRID, seed).values())


def test_a_huge_exponent_leaves_all_demand_at_one_node():
    assert max(make_demand("zipf:5000", GRID, 1).values()) == 1


def test_a_file_becomes_shares_and_absent_nodes_have_none(tmp_path):
    (tmp_path / "demand.csv").write_text("node,demand\n3,30\n12,10\n")
    demand = make_demand(str(tmp_path / "demand.csv"), GRID, 1)
    assert demand == approx({**dict.fromkeys(GRID, 0), "3": 0.75, "12": 0.25})


@pytest.mark.parametrize(
    "spec", ["zipf", "zipf:-1", "zipf:nan", "zipf:1,5", "cluster:1:x", "uniform:2", "zpif:1", ""]
)
def test_a_malformed_model_is_refused(spec):
    with pytest.raises(InputError, match=r"zipf:S|exponent"):
        make_demand(spec, GRID, 1)
