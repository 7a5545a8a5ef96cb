import itertools

import networkx as nx
import numpy as np
import pytest

import topologies
from cdsma.errors import InputError
from traffic_gen.moving import DAY, moving_demand

GRID = topologies.load("grid:4x4")


def test_walkers_take_a_hop_in_a_fifth_of_the_steps():
    trace = moving_demand("walk:5", GRID, 1, 400)
    places = [trace.users_at(step) for step in range(len(trace))]
    hops = [(a[u], b[u]) for a, b in itertools.pairwise(places) for u in a if a[u] != b[u]]
    assert all(GRID.has_edge(*hop) for hop in hops)
    assert len(hops) / (5 * 399) == pytest.approx(0.2, abs=0.03)
    assert {node for place in places for node in place.values()} == set(GRID)
    assert (trace.demand.sum(axis=2) == 5).all()


def test_more_steps_or_services_leave_a_walk_as_it_was():
    alone = moving_demand("walk:2", GRID, 7, 30).demand
    both = moving_demand("walk:2", GRID, 7, 50, ["a", "b"]).demand
    assert np.array_equal(both[:30, :1], alone)
    assert not np.array_equal(both[:, 0], both[:, 1])
    assert not np.array_equal(moving_demand("walk:2", GRID, 8, 30).demand, alone)


@pytest.mark.parametrize("longitudes", [(20, 5, -10), (-170, 175, 160), (20, None, -10)])
def test_the_sun_goes_from_east_to_west_every_day(longitudes):
    line = nx.path_graph(["east", "middle", "west"])
    nx.set_node_attributes(line, dict(zip(line, longitudes, strict=True)), "lon")
    trace = moving_demand("sun", line, 1, None)
    east, middle, west = trace.demand[:DAY, 0].argmax(axis=0)
    assert (east, west) == (0, 12)
    assert middle == 6 if longitudes[1] else "1 of the nodes" in trace.notes[0]
    assert np.array_equal(trace.demand[:DAY], trace.demand[DAY:])


def test_with_no_longitudes_the_sun_crosses_by_hops_and_says_so():
    trace = moving_demand("sun", nx.path_graph(["a", "b", "c"]), 1, DAY)
    assert list(trace.demand[:, 0].argmax(axis=0)) == [12, 6, 0]
    assert "rises at c" in trace.notes[0]


@pytest.mark.parametrize("spec", ["walk", "walk:0", "walk:2.5", "walk:-1", "walk:10001", "sun:3"])
def test_a_wrong_model_is_refused(spec):
    with pytest.raises(InputError, match="walk:U with 1 to"):
        moving_demand(spec, GRID, 1, None)
