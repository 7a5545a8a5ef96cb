"""Every nftables rule that a lab can load, against the limits of new kernels."""

import contextlib
import re
import socket
import struct
from pathlib import Path
from types import SimpleNamespace

import pytest

from cdsma import addresses
from host_daemon import marker
from host_daemon import nftables as nft
from host_daemon.nftables import RulesRefused
from testbed.network import (
    control_loss,
    ecmp,
    namespaces,
    netlink,
    nft_script,
    shaping,
    translation,
)
from testbed.network.programs import run
from testbed.worker.migration import site
from tests.support import kernel_checks

ROOT = Path(__file__).parents[3]
ICMP = nft.require(nft.PROTOCOL, nft.EQUAL, bytes([socket.IPPROTO_ICMP]))
ZEROS = nft.constant(bytes(4))


def steer(step):
    """A site's rules in this namespace, with connections closing here and elsewhere."""
    end = SimpleNamespace(address="10.0.1.4", port=80)
    closing = [SimpleNamespace(remote=end, local=end)]
    here = object.__new__(site.Site)
    vars(here).update(node=0, namespace="", address=addresses.SERVICE_ADDRESS)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(namespaces, "inside", contextlib.nullcontext)
        patch.setattr(site.kernel, "sockets", lambda *_: [])
        step(here, {0: closing, 1: closing})


LOADERS = {
    "testbed/network/translation.py": [
        lambda: translation.at_host(1, 64),
        lambda: translation.at_router(1, 64),
        translation.at_server,
    ],
    "testbed/network/ecmp.py": [lambda: ecmp.spread_flows(1, "nftables", 0)],
    "testbed/network/control_loss.py": [lambda: control_loss.lose(0.5)],
    "testbed/network/shaping.py": [
        lambda: shaping.set_losses({"to1": shaping.Shape(loss_percent=1)})
    ],
    "host_daemon/marker.py": [lambda: marker.set_mark(1)],
    "testbed/worker/migration/site.py": [
        lambda: steer(lambda here, closing: here.serve(closing)),
        lambda: steer(lambda here, closing: here.stop_accepting(closing, None)),
        lambda: steer(lambda here, _: here.pause(1)),
        lambda: steer(lambda here, _: here.pass_on(1, silent=True)),
    ],
}
"""For each file that loads rules, calls that between them load all its kinds."""


def faults_after(load):
    with namespaces.scratch():
        load()
        rules = list(kernel_checks.loaded_rules())
    assert rules
    return [fault for _, steps in rules for fault in kernel_checks.faults(steps)]


def test_no_rule_is_loaded_but_by_those_files_and_in_two_ways():
    def files_with(pattern):
        sources = (
            path for top in ("testbed", "host_daemon") for path in (ROOT / top).rglob("*.py")
        )
        return {str(p.relative_to(ROOT)) for p in sources if re.search(pattern, p.read_text())}

    probes = {"testbed/network/features.py"}
    assert files_with(r"nft_script\.load\(|\.add_table\(|\.replace_rules\(") == {*LOADERS, *probes}
    assert files_with(r"""["']nft["'][,)]""") == {"testbed/network/nft_script.py"}


@pytest.mark.packets
@pytest.mark.parametrize("file", LOADERS)
def test_new_kernels_carry_out_every_write(file):
    assert [faults_after(load) for load in LOADERS[file]] == [[]] * len(LOADERS[file])


@pytest.mark.packets
@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        (ICMP + ZEROS + nft.store(nft.TRANSPORT_HEADER, 20, 4, 18), "refused"),
        (ICMP + ZEROS + nft.store(nft.TRANSPORT_HEADER, 20, 4, 16), "stale"),
        (ZEROS + nft.store(nft.TRANSPORT_HEADER, 10, 4), "skipped"),
        (ZEROS + nft.store(nft.IP_HEADER, nft.SOURCE, 4, 0), "refused"),
        (ZEROS + nft.store(nft.IP_HEADER, nft.SOURCE + 3, 1), "skipped"),
        (ZEROS + nft.store(nft.IP_HEADER, 0, 2), "skipped"),
        (ZEROS + nft.store(nft.LINK_HEADER, 12, 4), "skipped"),
    ],
    ids=range(7),
)
def test_the_limits_are_found(rule, fault):
    try:
        found = faults_after(lambda: nft.add_table("", "t", [nft.Chain("c", nft.OUTPUT, [rule])]))
    except RulesRefused:  # this is a new kernel
        found = ["refused"]
    assert [each.partition(":")[0] for each in found] == [fault]


def checksum(data):
    return (-sum(struct.unpack(f"!{len(data) // 2}H", data)) % 0xFFFF).to_bytes(2, "big")


def ip_header(source, destination, protocol, length):
    ends = socket.inet_aton(source) + socket.inet_aton(destination)
    start = struct.pack("!BBHHHBB", 0x45, 0, 20 + length, 77, 0, 9, protocol)
    return start + checksum(start + ends) + ends


def port_unreachable(source, destination):
    quoted = ip_header(source, destination, socket.IPPROTO_UDP, 8) + b"datagram"
    return b"\3\3" + checksum(b"\3\3" + quoted) + bytes(4) + quoted


@pytest.mark.packets
@pytest.mark.parametrize("service", [0, 1, 63])
def test_an_icmp_error_arrives_as_if_the_service_had_written_it(service):
    """To the byte, so both its checksums are right."""
    host = addresses.host_address(1)
    with namespaces.scratch():
        netlink.send([netlink.set_link(1, up=True), netlink.add_address(1, host, 32)])
        translation.at_host(1, 64)
        with socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP) as raw:
            raw.settimeout(10)
            error = port_unreachable(
                addresses.client_alias(1, service), addresses.locator_address(2, service)
            )
            raw.sendto(error, (host, 0))
            assert raw.recv(100)[20:] == port_unreachable(host, addresses.service_address(service))


@pytest.mark.packets
def test_only_the_rules_that_the_kernel_refuses_are_left_out(monkeypatch):
    monkeypatch.setattr(translation, "_set_quoted", lambda *_: nft.step("unheard-of"))
    monkeypatch.setattr(translation, "_refused", translation._refused.__wrapped__)
    lost = translation.what_is_lost()
    assert "traceroute" in lost and "datagrams" not in lost
    with namespaces.scratch():
        translation.at_host(1)
        assert len(list(kernel_checks.loaded_rules())) == 1


@pytest.mark.packets
@pytest.mark.parametrize("hurry", [False, True])
def test_a_script_is_in_force_when_loading_returns_and_a_refusal_names_the_feature(hurry):
    with namespaces.scratch():
        rules = "\n".join(f"udp dport {port} drop" for port in range(1, 200))
        nft_script.load("", "table ip t {\nchain c {\n" + rules + "\n}\n}\n", hurry=hurry)
        assert "dport 199" in run("nft", "list", "ruleset")
        with pytest.raises(RulesRefused, match=r"rules for juggling \(No such file"):
            nft_script.load("juggling", "delete table ip t\ndelete table ip no\n", hurry=hurry)
        assert "dport 199" in run("nft", "list", "ruleset")
        with pytest.raises(RulesRefused, match=r"rules for juggling \(No such file"):
            nft.add_table("juggling", "u", [nft.Chain("c", nft.OUTPUT, [nft.step("unheard-of")])])


@pytest.mark.packets
@pytest.mark.parametrize("mark", [0, marker.PUSHES_ONLY])
def test_a_client_can_have_only_its_requests_marked(mark):
    service = addresses.SERVICE_ADDRESS, 7

    def colours(pushed):
        """Of what was sent to the service since the last call."""
        found = []
        with contextlib.suppress(BlockingIOError):
            while packet := tap.recv(100, socket.MSG_DONTWAIT):
                if packet[16:20] == socket.inet_aton(service[0]):
                    found.append((packet[1] >> 2, bool(packet[33] & 8)))
        assert [push for _, push in found] == pushed
        return [colour for colour, _ in found]

    with namespaces.scratch(), contextlib.ExitStack() as stack:
        netlink.send([netlink.set_link(1, up=True), netlink.add_address(1, service[0], 32)])
        stack.enter_context(socket.create_server(service))
        tap = stack.enter_context(socket.socket(type=socket.SOCK_RAW, proto=socket.IPPROTO_TCP))
        client = stack.enter_context(socket.socket())
        client.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, mark)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.bind(("127.0.0.1", 0))
        marker.set_mark(1)
        client.connect(service)
        assert colours([False, False]) == ([0, 0] if mark else [1, 1])
        for colour in 2, 0:
            marker.set_mark(colour)
            client.send(b"request")
            assert colours([True]) == [colour]
