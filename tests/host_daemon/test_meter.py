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


SHARED = """
import json, socket, struct, subprocess, time
from host_daemon import meter as module
from cdsma.addresses import client_alias, locator_address

def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\\n".join(commands), text=True, check=True)

def send(count, dscp, destination):
    header = struct.pack("!BB14x4s", 0x45, dscp << 2, socket.inet_aton(destination))
    for _ in range(count):
        sender.sendto(header, ("to1", 0x0800, 0, 0, bytes(6)))

def counts(colour):
    return [meter.counts(colour, service).forwarded[1] for service in range(64)]

ip("link add lan up type veth peer name far", "link add to1 up type veth peer name other")
ip("link set other up")
meter, sender, seen = module.Meter(), socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM), {}
send(5, 1, locator_address(9, 7))  # in an earlier run
meter.reset(64)
for service in range(64):
    send(10 * service + 1, 1, locator_address(9, service))
    send(service, 2, locator_address(9, service))
    send(1, 0, locator_address(9, service))
    send(1, 1, client_alias(9, service))
ip("link set to1 down", "link set to1 up")
meter.clear(1, 7)
seen["marked"] = counts(1), counts(2)
seen["all"], seen["overflowed"] = meter.totals().forwarded[1], meter.overflowed()

module.QUEUE_BYTES = 10_000
meter.reset(64)
for _ in range(1000):  # until the link sends again
    send(1, 1, locator_address(9))
    if counts(1)[0]:
        break
    time.sleep(0.01)
send(1000, 1, locator_address(9, 1))
seen["small queue"] = counts(1)[1] < 1000, meter.overflowed()
print(json.dumps(seen))
"""


def test_64_services_share_the_sockets_and_each_is_counted_exactly_or_the_meter_says_so():
    done = subprocess.run(
        ["unshare", "--net", sys.executable, "-c", SHARED],
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {
        "marked": [[(10 * k + 1) * (k != 7) for k in range(64)], list(range(64))],
        "all": sum(11 * k + 2 for k in range(64)),
        "overflowed": False,
        "small queue": [True, True],
    }
