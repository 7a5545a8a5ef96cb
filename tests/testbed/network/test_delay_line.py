"""What the delay line writes into a frame that it gives back late."""

import pytest
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import Ether

from host_daemon import stopwatch
from testbed.network.delay_line import with_lateness


def frame(payload, **ip):
    link = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:01")
    return bytes(link / IP(src="10.0.0.4", dst="10.0.1.3", **ip) / payload)


def test_lateness_adds_up_from_hop_to_hop_and_the_checksum_stays_right():
    request = UDP(chksum=0) / b"request"
    late = frame(request, id=1)
    for hop in range(1, 656):
        late = with_lateness(late, 100 * stopwatch.TICK)
        assert late == frame(request, id=1 + 100 * hop)
    assert with_lateness(late, 60) == frame(request, id=0xFFFF)


@pytest.mark.parametrize(
    "other",
    [
        frame(UDP() / b"a user's"),
        frame(UDP(chksum=0) / bytes(8), flags="MF"),
        frame(bytes(16), proto=17, frag=1),
        frame(ICMP() / bytes(8)),
        frame(b""),
    ],
)
def test_other_frames_stay_as_they_are(other):
    assert with_lateness(other, 0.01) == other
