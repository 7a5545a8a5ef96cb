"""Debian's own CRIU on Debian's own kernel, and the service address on the kernel datapath."""

import pytest

from testbed.lab import Lab, redis_demo
from testbed.spec import actions
from tests.support import move_faults, service_address
from tests.support.plans import plan_for

pytestmark = pytest.mark.packets


def test_redis_moves_with_its_connection(monkeypatch):
    monkeypatch.setenv("CDSMA_CRIU", "criu")
    options = {"service": redis_demo.command(), "port": redis_demo.PORT, "migrate": "process"}
    with Lab(plan_for("grid:1x2", start="0", **options)) as lab:
        with redis_demo.Clients(lab, {"0": 5}) as clients:
            for node in "10":
                lab.apply(actions.Move(node))
                assert move_faults.servers(lab) == [node]
        result = lab.finish()
    print(clients.verdict(), result.process_moves)
    assert result.machine["datapath"] == "kernel"
    assert [move.error for move in result.process_moves] == [None, None]


def test_the_service_address_before_and_after_a_move():
    with Lab(plan_for("grid:1x4", start="3", service=service_address.SERVER, port=7)) as lab:
        service_address.check_before_and_after_a_move(lab)
        assert lab.finish().machine["datapath"] == "kernel"
