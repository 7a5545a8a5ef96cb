"""Reports that record their paths, and the policy that needs none, on packets."""

import pytest
from scapy.utils import rdpcap

from cdsma.errors import InputError
from testbed import actions, events
from testbed.lab import Lab
from testbed.lab.capture import Capture
from testbed.lab.layers import Search
from testbed.plan import make_plan
from testbed.settings import Settings
from testbed.simulation import simulate_plan
from tests.support.commands import lab_name

pytestmark = pytest.mark.packets


def plan_of(topology, **options):
    return make_plan(Settings(topology=topology, state_mb=0.1, **options), packets=True)


def test_on_germany50_both_kinds_of_report_give_the_same_effective_demands():
    """Each node sends exactly 12 requests in a round, so the two runs count the same."""
    counts, paths = (
        plan_of(
            "germany50", demand="uniform", start="Flensburg", burst=True, window=6, reports=kind
        )
        for kind in ("counts", "path")
    )
    with Lab(counts) as lab:
        lab.search()
        by_counts = lab.finish()
        lab.reset(paths)
        lab.search()
        by_paths = lab.finish()
    assert by_paths.path == by_counts.path and by_paths.migrations > 0
    for ours, theirs in zip(by_paths.rounds, by_counts.rounds, strict=True):
        assert ours.effective_demand == pytest.approx(theirs.effective_demand, abs=1e-9)


def test_paths_are_recorded_past_a_dead_daemon_and_hop_then_walks_without_a_message(tmp_path):
    (tmp_path / "line.txt").write_text("a b\nb c\nc d\nd e\n")
    (tmp_path / "demand.csv").write_text("node,demand\na,1\nb,1\nd,2\ne,6\n")
    options = {"demand": tmp_path / "demand.csv", "start": "a", "rate": 200, "window": 0.5}
    plan = plan_of(tmp_path / "line.txt", reports="path", policy="stay", **options)
    with lab_name() as name, Lab(plan, name=name) as lab:
        with pytest.raises(InputError, match="supplement"):
            lab.apply(actions.SetRouting("ecmp"))
        lab.apply(actions.CrashDaemon("c"))
        lab.apply(actions.DropControl(0.2))
        with Capture(lab, "a", out=tmp_path / "host.pcap", filter="udp port 7402"):
            lab.search()
        measured = next(each for each in lab.events() if isinstance(each, events.Measured))
        lab.reset(hop := plan_of(tmp_path / "line.txt", policy="hop", **options))
        lab.search()
        walked = lab.finish()

    heard = [packet[Search] for packet in rdpcap(str(tmp_path / "host.pcap"))]
    paths = {tuple(each.message.path) for each in heard if each.kind == "path"}
    assert paths == {(1, 0), (3, 1, 0), (4, 3, 1, 0)}
    assert measured.load == pytest.approx({"a": 1, "b": 0.9, "d": 0.8, "e": 0.6}, abs=0.05)
    assert walked.path == simulate_plan(hop).path == list("abcde")
    assert not {"advertisement", "report", "poll", "ping"} & walked.messages.keys()
