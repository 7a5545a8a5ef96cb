"""The app's logic, asked where a packet would come out of switches that hold its rules."""

import ipaddress
import json
import random

import pytest
from os_ken.lib.packet import ethernet, ipv4, packet, packet_utils, udp
from os_ken.ofproto import ofproto_parser, ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from cdsma import addresses
from cdsma.addresses import (
    SERVICE_ADDRESS,
    client_alias,
    host_address,
    locator_address,
    service_address,
)
from controller import addresses as plan
from controller.arbiter import Arbiter
from controller.fabric import ABSENCE, AT_A_TIME, PER_REMINDER, Fabric
from controller.rules import Rules, wire
from controller.state_file import STATE_BYTES, StateFile

OPENFLOW = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
NODES = (0, 1, 2)


class Switch:
    """As much of OpenFlow 1.3 as the app uses, fed with the app's real bytes."""

    def __init__(self):
        self.rules, self.barriers, self.frames = {}, [], []

    def receive(self, data):
        while data:
            version, kind, length, xid = ofproto_parser.header(data)
            message, data = data[:length], data[length:]
            if kind == ofp.OFPT_BARRIER_REQUEST:
                self.barriers.append(xid)
            elif kind == ofp.OFPT_PACKET_OUT:
                assert parser.OFPAction.parser(message, 24).port == plan.TO_HOST
                self.frames.append(message[40:])
            else:
                rule = parser.OFPFlowMod.parser(OPENFLOW, version, kind, length, xid, message)
                assert rule.command == ofp.OFPFC_ADD
                self.rules[rule.table_id, rule.priority, tuple(rule.match.items())] = rule

    def forward(self, port, source, destination, **more):
        """(port, source, destination) of the packet that comes out, or ``None``."""
        fields = {"in_port": port, "eth_type": 0x800, "ipv4_src": source, "ipv4_dst": destination}
        fields, table = {"eth_type_nxm": 0x800, "ip_frag": 0, **fields, **more}, 0
        while hits := [k for k in self.rules if k[0] == table and matches(k[2], fields)]:
            table = None
            for instruction in self.rules[max(hits, key=lambda hit: hit[1])].instructions:
                table = getattr(instruction, "table_id", None)
                for action in getattr(instruction, "actions", ()):
                    if isinstance(action, parser.OFPActionOutput):
                        return action.port, fields["ipv4_src"], fields["ipv4_dst"]
                    loads = isinstance(action, parser.NXActionRegLoad)
                    fields[action.dst.removesuffix("_nxm") if loads else action.key] = action.value
        return None


def matches(wanted, fields):
    def number(value):
        return int(ipaddress.ip_address(value))

    return all(
        number(fields[key]) & number(value[1]) == number(value[0])
        if isinstance(value, tuple)
        else fields.get(key) == value
        for key, value in wanted
    )


def frame(node, payload, port=addresses.CONTROLLER_PORT):
    made = (
        ethernet.ethernet(addresses.ROUTER_MAC, addresses.HOST_MAC)
        / ipv4.ipv4(src=host_address(node), dst=addresses.CONTROLLER_ADDRESS, proto=17)
        / udp.udp(addresses.REPLICA_PORT, port)
        / payload
    )
    made.serialize()
    return bytes(made.data)


def member(node, serial=0):
    return [node, [1, serial]]


def configuration(epoch, host, standby=None):
    return {"epoch": epoch, "primary": host, "standby": standby}


class Bench:
    def __init__(self, user_service=False, nodes=NODES, user_app=False, services=1):
        self.now = 0.0
        self.switches = {node: Switch() for node in nodes}
        arbiters = [Arbiter(None, service) for service in range(services)]
        self.fabric = Fabric(
            arbiters, len(nodes), Rules(user_service, user_app, services), self.now
        )
        self.connect(*nodes)

    def send(self, messages):
        for node, data in messages:
            self.switches[node].receive(data)

    def connect(self, *nodes):
        for node in nodes:
            self.send(self.fabric.connect(node))
        self.confirm(*nodes)

    def confirm(self, *nodes):
        for node in nodes:
            while self.switches[node].barriers:
                self.send(self.fabric.barrier(node, self.switches[node].barriers.pop(0), self.now))

    def restart_app(self):
        saved = json.loads(json.dumps(self.fabric.services[0].arbiter.save()))
        self.fabric = Fabric([Arbiter(saved)], len(NODES), Rules(), self.now)

    def ask(self, node, **question):
        self.send(self.fabric.packet_in(node, frame(node, json.dumps(question).encode()), self.now))
        return self.last_reply(node)

    def last_reply(self, node):
        return json.loads(packet.Packet(self.switches[node].frames[-1])[-1])

    def found(self, node, epoch=1, **which):
        self.ask(node, propose=configuration(epoch, member(node)), **which)
        return self.ask(node, point=epoch, **which)

    def destinations(self, service=0):
        requests = [
            s.forward(1, host_address(n), service_address(service))
            for n, s in self.switches.items()
        ]
        return [out and addresses.node_of(out[2]) for out in requests]


def test_the_app_has_the_labs_address_plan():
    for name in (
        "MAX_SERVICES",
        "CONTROLLER_ADDRESS",
        "CONTROLLER_PORT",
        "REPLICA_PORT",
        "IMAGE_PORT",
    ):
        assert getattr(plan, name) == getattr(addresses, name)
    assert plan.host_address(700) == host_address(700)
    for service in range(plan.MAX_SERVICES):
        assert plan.service_address(service) == service_address(service)
        assert plan.locator_address(700, service) == locator_address(700, service)
        assert plan.client_alias(700, service) == client_alias(700, service)


def test_each_service_has_its_own_host_addresses_and_confirmation():
    bench = Bench(services=64)
    assert bench.fabric.ready == set(NODES)
    hosts = {0: 2, 1: 0, 63: 1}
    for service, host in hosts.items():
        assert not bench.found(host, service=service)["pointed"]
    for node in NODES:
        xid = bench.switches[node].barriers.pop()
        bench.send(bench.fabric.barrier(node, xid, 0.0))
    assert [bench.ask(0, service=service)["pointed"] for service in hosts] == [False, False, True]
    assert bench.last_reply(0)["service"] == 63
    assert bench.destinations(2) == [None] * 3
    switch, me, router = bench.switches[1], host_address(1), addresses.router_address(0)
    for service, host in hosts.items():
        shown, alias = service_address(service), client_alias(1, service)
        locator = locator_address(host, service)
        assert switch.forward(1, me, shown) == (2, alias, locator)
        assert switch.forward(2, locator, alias) == (1, shown, me)
        assert switch.forward(2, router, alias, ip_proto=1, icmpv4_type=3) == (1, router, me)
        assert switch.forward(1, me, shown, ip_frag=3) == (2, me, shown)
        assert switch.forward(2, locator, alias, ip_frag=3) == (1, locator, alias)


def test_each_service_has_its_own_record_in_the_state_file(tmp_path):
    file = StateFile(str(tmp_path / "state"))
    for service in (63, 5):
        file.write({"configuration": configuration(service, member(1)), "target": 1}, service)
    found = [StateFile(str(tmp_path / "state")).read(k).configuration for k in range(64)]
    assert {k: each.epoch for k, each in enumerate(found) if each} == {5: 5, 63: 63}


def test_a_request_goes_to_the_host_and_its_reply_comes_from_the_service_address():
    bench = Bench()
    assert bench.destinations() == [None, None, None]
    bench.found(2)
    for node in NODES:
        switch, me, alias = bench.switches[node], host_address(node), client_alias(node)
        request = alias, locator_address(2)
        assert switch.forward(1, me, SERVICE_ADDRESS) == (2, *request)
        assert bench.switches[2].forward(2, *request) == (1, *request)
        assert bench.switches[2].forward(1, host_address(2), alias) == (2, host_address(2), alias)
        assert switch.forward(2, host_address(2), alias) == (1, SERVICE_ADDRESS, me)


def test_other_traffic_passes_unchanged():
    switch, me, other = Bench().switches[0], host_address(0), host_address(1)
    assert switch.forward(1, me, other) == (2, me, other)
    assert switch.forward(2, other, me) == (1, other, me)
    assert switch.forward(1, me, addresses.CONTROLLER_ADDRESS)[0] == ofp.OFPP_CONTROLLER
    assert switch.forward(3, SERVICE_ADDRESS, other) is None


def test_a_users_service_sees_the_service_address_at_port_3():
    switch, alias = Bench(user_service=True).switches[2], client_alias(0)
    assert switch.forward(2, alias, locator_address(2)) == (3, alias, SERVICE_ADDRESS)
    assert switch.forward(3, SERVICE_ADDRESS, alias) == (2, locator_address(2), alias)


def test_later_fragments_keep_their_addresses_and_errors_their_source():
    bench = Bench(user_service=True)
    bench.found(2)
    switch, me, alias, locator = (
        bench.switches[2],
        host_address(2),
        client_alias(2),
        locator_address(2),
    )
    for port, packet_, out in [
        (1, (me, SERVICE_ADDRESS), 2),
        (2, (alias, locator), 3),
        (3, (SERVICE_ADDRESS, alias), 2),
        (2, (locator, alias), 1),
    ]:
        assert switch.forward(port, *packet_, ip_frag=3) == (out, *packet_)
        assert switch.forward(port, *packet_, ip_frag=1) == switch.forward(port, *packet_)
    router = addresses.router_address(0)
    assert switch.forward(2, router, alias, ip_proto=1, icmpv4_type=11) == (1, router, me)
    assert switch.forward(2, locator, alias, ip_proto=1, icmpv4_type=0) == (1, SERVICE_ADDRESS, me)


def test_beside_users_apps_packets_pass_their_switch_as_they_came_and_are_then_translated():
    plain, beside = Bench(user_service=True), Bench(user_service=True, user_app=True)
    for bench in (plain, beside):
        bench.found(2)
    switch, me, alias = beside.switches[2], host_address(2), client_alias(2)
    for port, out, *ends in [
        (1, 2, me, SERVICE_ADDRESS),
        (2, 1, locator_address(2), alias),
        (2, 1, alias, locator_address(2)),
        (2, 3, alias, locator_address(2)),
        (3, 2, SERVICE_ADDRESS, alias),
    ]:
        assert switch.forward(port, *ends) == (plan.BY_APPS + port, *ends)
        assert switch.forward(plan.BY_APPS + out, *ends) == plain.switches[2].forward(port, *ends)
    assert switch.forward(plan.BY_APPS + 1, SERVICE_ADDRESS, alias) is None
    assert switch.forward(1, me, addresses.CONTROLLER_ADDRESS)[0] == ofp.OFPP_CONTROLLER
    assert switch.forward(1, me, host_address(0), ip_proto=17, udp_dst=7403)[0] == 2


def test_switches_are_repointed_only_when_the_new_host_serves_and_rules_do_not_pile_up():
    bench = Bench()
    bench.found(0)
    rules = len(bench.switches[1].rules)
    bench.ask(0, propose=configuration(2, member(2), member(0)), by=member(0))
    bench.ask(0, point=1)
    bench.ask(1, point=2)
    assert bench.destinations() == [0, 0, 0]
    bench.ask(2, point=2)
    for node in range(3):
        bench.confirm(node)
    assert bench.destinations() == [2, 2, 2]
    assert len(bench.switches[1].rules) == rules


def test_the_host_is_told_only_after_every_barrier_of_this_repointing():
    bench = Bench()
    bench.found(0)
    assert not bench.found(1, epoch=2)["pointed"]
    bench.confirm(0, 1)
    bench.send(bench.fabric.barrier(2, bench.switches[2].barriers.pop(0), 0.0))
    assert not bench.ask(1)["pointed"]
    bench.confirm(2)
    assert bench.last_reply(1)["pointed"]


def test_a_move_repoints_a_few_switches_at_a_time_and_a_takeover_all_at_once():
    nodes = range(60)
    bench = Bench(nodes=nodes)
    bench.found(0)
    bench.confirm(*nodes)
    bench.ask(0, propose=configuration(2, member(2), member(0)), by=member(0))
    bench.ask(2, point=2)
    assert bench.destinations().count(2) == AT_A_TIME
    bench.confirm(next(node for node in nodes if bench.switches[node].barriers))
    bench.ask(2, point=2)
    assert bench.destinations().count(2) == AT_A_TIME + 1
    bench.ask(2, point=2)
    assert bench.destinations().count(2) == AT_A_TIME + 1 + PER_REMINDER
    while waiting := [node for node in nodes if bench.switches[node].barriers]:
        assert not bench.last_reply(2)["pointed"]
        bench.confirm(waiting[0])
    assert bench.last_reply(2)["pointed"]
    assert set(bench.destinations()) == {2}

    bench.ask(0, propose=configuration(3, member(0)), by=member(0))
    bench.ask(0, point=3)
    assert set(bench.destinations()) == {0}


def test_a_missing_switch_is_waited_for_a_while_and_gets_its_rules_when_it_returns():
    bench = Bench()
    bench.fabric.disconnect(2, bench.now)
    bench.switches[2] = Switch()
    bench.found(1)
    bench.confirm(0, 1)
    assert not bench.ask(1)["pointed"]
    bench.now += ABSENCE
    assert bench.ask(1)["pointed"]
    bench.connect(2)
    assert bench.destinations() == [1, 1, 1]


def test_a_restart_in_the_middle_of_a_repointing_finishes_it():
    bench = Bench()
    bench.found(0)
    bench.ask(1, propose=configuration(2, member(1)))
    bench.send(bench.fabric.packet_in(1, frame(1, b'{"point": 2}'), 0.0)[:2])
    assert sorted(bench.destinations()) == [0, 0, 1]
    bench.restart_app()
    bench.connect(0, 1)
    assert not bench.ask(1)["pointed"]
    bench.connect(2)
    assert bench.destinations() == [1, 1, 1]
    assert bench.ask(1) == {"configuration": configuration(2, member(1)), "pointed": True}


@pytest.mark.parametrize(
    ("node", "epoch", "by", "granted"),
    [
        (0, 3, member(0), True),
        (1, 3, member(1), True),
        (1, 2, member(1), False),
        (1, 4, member(1), False),
        (2, 3, member(2), False),
        (2, 3, member(1), False),
        (1, 3, member(1, serial=9), False),
        (2, 2, None, False),
    ],
)
def test_only_a_member_is_granted_the_next_epoch(node, epoch, by, granted):
    bench = Bench()
    bench.found(0)
    current = configuration(2, member(0), member(1))
    bench.ask(0, propose=current, by=member(0))
    bench.restart_app()
    proposal = configuration(epoch, member(node))
    reply = bench.ask(node, propose=proposal, by=by)
    assert reply["configuration"] == (proposal if granted else current)


def test_a_reply_is_a_datagram_that_the_host_will_accept():
    bench = Bench()
    bench.ask(1)
    data = bench.switches[1].frames[0]
    link, network, transport, payload = packet.Packet(data)
    assert (link.dst, network.dst) == (addresses.HOST_MAC, host_address(1))
    assert (network.src, transport.dst_port) == (plan.CONTROLLER_ADDRESS, addresses.REPLICA_PORT)
    assert network.total_length - 28 == transport.total_length - 8 == len(payload)
    assert packet_utils.checksum(data[14:34]) == 0


def test_malformed_packets_are_counted_and_ignored():
    bench = Bench()
    bench.found(0)
    before = bench.fabric.services[0].arbiter.save()
    proposals = [{}, 5, configuration(True, member(0)), configuration(9, member(2**20))]
    payloads = [b"\xff", b"[]", b"[" * 1400, b'{"point": "1"}', b'{"point": 1e999}']
    payloads += [b'{"service": 1}', b'{"service": -1}', b'{"service": "0"}']
    payloads += [json.dumps({"propose": proposal}).encode() for proposal in proposals]
    frames = [b"", frame(0, b"{}", port=53), random.Random(1).randbytes(100)]
    frames += [frame(0, payload) for payload in payloads]
    assert not any(bench.fabric.packet_in(0, bad, 0.0) for bad in frames)
    assert bench.fabric.malformed == len(frames)
    assert bench.fabric.services[0].arbiter.save() == before


def test_the_state_file_holds_the_largest_record_and_refuses_what_it_cannot_read(tmp_path):
    path, big = tmp_path / "state", 2**63 - 1
    assert StateFile(str(path)).read().configuration is None
    largest = configuration(big, [32767, [big, big]], [32767, [big, big]])
    for state in (largest, configuration(1, member(0))):
        StateFile(str(path)).write({"configuration": state, "target": 32767, "ready": False})
        assert path.stat().st_size == STATE_BYTES
        assert StateFile(str(path)).read().configuration.epoch == state["epoch"]
    for text, message in [
        ('{"format": 2}', "newer"),
        ("notes", "not a state"),
        ("[]", "not a state"),
    ]:
        path.write_text(text)
        with pytest.raises(SystemExit, match=message):
            StateFile(str(path)).read()
        assert path.read_text() == text


def test_the_barrier_after_a_refused_rule_confirms_nothing():
    bench = Bench()
    assert bench.found(2)["pointed"] is False
    bench.confirm(0, 2)
    [xid] = bench.switches[1].barriers
    bench.fabric.refused(1, xid, (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL), bench.now)
    bench.confirm(1)
    assert bench.fabric.services[0].confirmed == {0, 2}
    assert bench.fabric.refusal == (1, 5, 1)
    assert bench.ask(2, point=1)["pointed"] is False
    bench.now += ABSENCE
    assert bench.ask(2, point=1)["pointed"] is True
    bench.connect(1)
    assert bench.fabric.services[0].confirmed == {0, 1, 2}


@pytest.mark.parametrize(
    "options", [(False, False), (True, False), (False, True, 64), (True, True)]
)
def test_a_switchs_rules_are_those_that_encoding_them_afresh_gives(options):
    rules = Rules(*options)
    for node in (0, 10, 255, 256, 32_767):
        assert rules.of(node).endswith(wire(rules.translations(node)))
