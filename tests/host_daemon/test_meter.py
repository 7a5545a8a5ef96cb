"""The meter on real interfaces, in a network namespace of its own."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.packets

HUB = """
import json, resource, socket, struct, subprocess
from host_daemon.meter import Meter
from cdsma import addresses

resource.setrlimit(resource.RLIMIT_NOFILE, (4096, 4096))
pairs = [("lan", "far"), *((f"to{n}", f"to{n + 1}") for n in range(0, 400, 2))]
script = "".join(f"link add {a} up type veth peer name {b}\\nlink set {b} up\\n" for a, b in pairs)
subprocess.run(["ip", "-batch", "-"], input=script + "link set to7 down\\n", text=True, check=True)
meter = Meter()
sender = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)

def send(interface, count, dscp, destination):
    header = struct.pack("!BB14x4s", 0x45, dscp << 2, socket.inet_aton(destination))
    for _ in range(count):
        sender.sendto(header, (interface, 0x0800, 0, 0, bytes(6)))

send("to399", 5000, 1, addresses.locator_address(300))
send("to399", 30, 2, addresses.locator_address(300))
send("to399", 4, 0, addresses.locator_address(300))
send("to399", 100, 1, addresses.host_address(300))
send("to399", 100, 1, addresses.client_alias(300))
first = [meter.counts(colour).forwarded[399] for colour in (0, 1, 2)]
meter.clear(1)
print(json.dumps({
    "by_colour": first,
    "cleared": meter.counts(1).forwarded[399],
    "totals": {n: count for n, count in meter.totals().forwarded.items() if count},
    "down": sorted(set(range(400)) - set(meter.neighbours())),
}))
meter.close()
"""


def test_a_hub_with_400_links_counts_only_requests_that_leave_by_colour():
    done = subprocess.run(
        ["unshare", "--net", sys.executable, "-c", HUB], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {
        "by_colour": [4, 5000, 30],
        "cleared": 0,
        "totals": {"399": 5034},
        "down": [7],
    }
