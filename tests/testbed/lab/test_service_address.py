"""Fragments and ICMP errors pass to and from the service address as they do for a host's own."""

import pytest

from testbed.lab import Lab
from testbed.spec import actions
from tests.support import service_address
from tests.support.plans import plan_for

pytestmark = pytest.mark.packets


def test_a_users_server_before_and_after_a_move():
    # The nftables method hides a packet's source just when a router finds it too big.
    options = {"service": service_address.SERVER, "port": 7, "ecmp_method": "nftables"}
    with Lab(plan_for("grid:1x4", start="3", window=0.1, **options)) as lab:
        assert lab.search() == "3"
        service_address.check_before_and_after_a_move(lab)
        assert lab.finish().flags == []  # nor is a search before any client a fault


def test_the_store_before_and_after_a_move():
    with Lab(plan_for("grid:1x3", start="2", rate=20, state_mb=0)) as lab:
        service_address.check_errors(lab, "012")
        lab.apply(actions.Move("1"))
        service_address.check_errors(lab, "01")
