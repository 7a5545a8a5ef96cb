import pytest
import scapy.layers.dns  # noqa: F401
from scapy.layers.inet import IP, UDP
from scapy.packet import Raw

from host_daemon import messages as search
from host_daemon.service import messages as service
from testbed.lab import layers
from traffic_gen import requests, wire

ADVERTISEMENT = search.Advertisement(search.RoundId(1, 2), host=3, window=0.5, radius=None, hops=0)
REQUEST = requests.Request(node=1, client=2, number=3, floor=0, key="k", amount=4, sent_at=5.0)
REPLY = requests.Reply(client=1, number=2, value=3, counter=4)


@pytest.mark.parametrize(
    ("layer", "message", "wire", "kind"),
    [
        (layers.Search, ADVERTISEMENT, search.encode(ADVERTISEMENT), "advertisement"),
        (layers.Request, REQUEST, wire.encode(REQUEST), "request"),
        (layers.Reply, REPLY, wire.encode(REPLY), "reply"),
        (layers.Replica, service.Gone((1, 2)), wire.encode(service.Gone((1, 2))), "gone"),
        (layers.ControllerQuestion, service.Question(point=7), b'{"point":7}', "question"),
        (
            layers.ControllerVerdict,
            service.ControllerReply(None, True),
            b'{"configuration":null,"pointed":true}',
            "verdict",
        ),
    ],
)
def test_a_layer_builds_and_reads_what_the_daemons_send(layer, message, wire, kind):
    # Scapy's default for the other port is 53, and our binding must come before that of DNS.
    data = bytes(IP(src="10.0.0.2", dst="10.0.1.2") / UDP() / layer(message=message))
    assert data[28:] == wire
    found = IP(data).getlayer(layers.CDSMA)
    assert (type(found), found.message, found.kind) == (layer, message, kind)


def test_a_datagram_between_daemons_names_its_service():
    data = bytes(IP(dst="10.0.1.2") / UDP() / layers.Search(service=63, message=ADVERTISEMENT))
    assert data[28:] == wire.sealed(63, search.encode(ADVERTISEMENT))
    assert (IP(data)[layers.Search].service, IP(data).message) == (63, ADVERTISEMENT)


@pytest.mark.parametrize("junk", [b"\xc1", b"\x92\xa4poll", b"\x91" * 5000, b"\x91\xa2\xff\xff"])
def test_junk_stays_raw(junk):
    packet = IP(bytes(IP(src="10.0.0.2", dst="10.0.1.2") / UDP(dport=7402) / junk))
    assert layers.CDSMA not in packet
    assert packet[Raw].load == junk
