"""What daemons measure and decide on packets, held to the routing and to the model."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from cdsma import addresses
from testbed.lab import Lab
from testbed.record.truth import model_loads
from testbed.simulation import simulate_plan
from testbed.spec import actions
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.waiting import wait_until

pytestmark = pytest.mark.packets

EXAMPLE_POLICY = Path(__file__).parents[3] / "examples" / "busiest_branch.py"
SEED = 4


@pytest.fixture(scope="module")
def lab():
    with Lab(plan_for("grid:5x5")) as lab:
        yield lab


def search(lab, plan):
    lab.reset(plan)
    lab.search()
    result = lab.finish()
    assert_nothing_lost(result)
    return result


def assert_loads_follow_the_routing(plan, result):
    assert result.migrations
    for measured in result.rounds:
        assert measured.load == pytest.approx(model_loads(plan, measured.host), abs=0.03)
        assert sum(measured.effective_demand.values()) == pytest.approx(1)


@pytest.mark.parametrize("routing", ["sp", "ecmp"])
def test_loads_are_what_the_routing_predicts(lab, routing):
    plan = plan_for("grid:5x5", routing=routing, demand="uniform", start="0", size=12, window=3)
    assert_loads_follow_the_routing(plan, search(lab, plan))


def test_a_reset_gives_the_routers_the_order_that_its_seed_draws(lab):
    used = []
    for seed in (1, 2):
        plan = plan_for(
            "grid:5x5", ties="random", seed=seed, demand="uniform", start="0", hosts=("0",)
        )
        used.append({link[:2] for link in search(lab, plan).rounds[0].links})
        assert used[-1] == {link[:2] for link in simulate_plan(plan).rounds[0].links}
    assert used[0] != used[1]


def test_ecmp_is_even_without_the_kernels_hash_seed():
    options = {"demand": "uniform", "start": "0", "size": 12, "window": 3}
    plan = plan_for("grid:5x5", routing="ecmp", ecmp_method="nftables", **options)
    with Lab(plan) as lab:
        lab.search()
        result = lab.finish()
    assert result.machine["ecmp_method"] == "nftables"
    assert_loads_follow_the_routing(plan, result)


def test_the_meter_counts_what_tcpdump_sees(lab, tmp_path):
    from scapy.utils import RawPcapReader

    # Only the host has demand at first, so that nothing crosses the link before tcpdump listens.
    (tmp_path / "quiet.csv").write_text("0,1\n")
    lab.reset(plan_for("grid:5x5", routing="ecmp", demand=str(tmp_path / "quiet.csv"), start="0"))
    before = lab.inspect("1")["counters"]["forwarded"]["0"]
    capture = tmp_path / "link.pcap"
    tcpdump = ["tcpdump", "-Z", "root", "-U", "--immediate-mode", "-s", "64", "-B", "8192"]
    tcpdump += ["-i", addresses.link_interface(0), "-Q", "out", "-w", str(capture)]
    tcpdump += [f"udp dst port {addresses.SERVICE_PORT}"]
    command = lab.command("1", ["timeout", "120", *tcpdump], router=True)
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert b"listening" in process.stderr.readline()
            lab.apply(actions.SetDemand("uniform"))
            wait_until(lambda: lab.inspect("1")["counters"]["forwarded"]["0"] > 500)
            lab.finish()
            counted = lab.inspect("1")["counters"]["forwarded"]["0"] - before
            wait_until(lambda: capture.stat().st_size >= 24 + counted * (16 + 64), "the capture")
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    with RawPcapReader(str(capture)) as packets:
        assert sum(1 for _ in packets) == counted


OPTIONS = {
    "verified": {"policy": "verified", "size": 3},
    "lom": {"policy": "lom", "lom_radius": 2},
    "radius": {"radius": 3},
    "hosts": {"hosts": ("0", "4", "7", "16", "20", "23")},
    "cluster": {"demand": "cluster:2"},
    "own policy": {"policy": str(EXAMPLE_POLICY)},
}


@pytest.mark.parametrize("case", OPTIONS)
def test_packets_end_where_the_model_does(lab, case):
    routing = ["sp", "ecmp"][list(OPTIONS).index(case) % 2]
    options = {"demand": "zipf:2", "seed": SEED, "start": "0", "window": 0.5, **OPTIONS[case]}
    plan = plan_for("grid:5x5", routing=routing, **options)
    model, result = simulate_plan(plan), search(lab, plan)
    assert model.migrations
    assert result.cost == pytest.approx(model.cost, rel=0.01)
    assert set(result.path) <= (plan.hosts or set(plan.graph))
    if case == "radius":
        assert set(result.rounds[0].load) == set(model.rounds[0].load)
    if case == "verified":
        assert result.messages["cost"].count


@pytest.mark.parametrize("routing", ["sp", "ecmp"])
def test_weights_steer_routes_and_distances(tmp_path, routing):
    """By hops 0 is the best place. Its links are dear, so by weight 3 is."""
    rim = "".join(f"{n},{n + 1},1.5\n" for n in range(1, 5))
    (tmp_path / "fan.csv").write_text(
        "source,target,weight\n" + rim + "".join(f"0,{n},{9 + n}\n" for n in range(1, 6))
    )
    (tmp_path / "demand.csv").write_text("0,1\n1,2\n2,2\n3,5\n4,2\n5,3\n")
    options = {"demand": str(tmp_path / "demand.csv"), "start": "0", "window": 0.5, "size": 6}
    plan = plan_for(tmp_path / "fan.csv", weights=True, routing=routing, **options)
    with Lab(plan) as lab:
        lab.search()
        result = lab.finish()
    model = simulate_plan(plan)
    assert result.path == model.path == ["0", "3"]
    assert result.rounds[-1].costs == pytest.approx(model.rounds[-1].costs, rel=0.15)
    assert "ping" not in result.messages
