"""Each of Mininet's commands works in `cdsma shell`, or says what to use instead."""

import re

import pytest
from mininet.cli import CLI

from testbed.lab import Lab
from tests.support.commands import cdsma_process, lab_name
from tests.support.plans import plan_for

FETCH = "import urllib.request as u; print(sum(1 for _ in range(99) if u.urlopen('http://h1/' + '?' * 200, timeout=20)))"  # noqa: E501
AWAIT_SERVER = "timeout 30 sh -c 'until ss -ltn | grep -q :80; do sleep 0.1; done'"

# One session runs them in this order.
ANSWERS = {
    "help": "Documented commands",
    "nodes": "h0 h1 r0 r1 s0 s1",
    "ports": "s1-eth2:2",
    "net": "r0 lan:s0-eth2 to1:to0",
    "intfs": "r1: lan,to0",
    "dump": "<LabHost h1: eth0:10.0.1.2",
    "links": r"to1<->to0 \(OK OK\)",
    "pingall": "0% dropped",
    "pingpair": "0% dropped",
    "pingallfull": "h1->h0: 1/1",
    "pingpairfull": "h0->h1: 1/1",
    "px import functools; net.iperf = functools.partial(net.iperf, seconds=1)": r"\A\Z",
    "iperf h0 h1": r"Results: \['[1-9].* Mbits/sec', '[1-9].* Mbits/sec'\]",
    "iperfudp 2M h0 r1": r"Results: \['2M', '[12]\.\d\d Mbits/sec', '[12]\.\d\d Mbits/sec'\]",
    "iperfudp fast h0 h1": "fast is not a rate",
    "iperf h0 s1": "between hosts or routers",
    "sh ls": "script.txt",
    "sh ovs-ofctl dump-flows s0": "actions=",
    "sh ovs-vsctl show": "Ask one of them: s0 ovs-vsctl show",
    "dpctl dump-flows": "actions=",
    "py net.waitConnected(timeout=20)": "True",
    "py net.addHost('h9')": "Edit the map",
    "py net.stop()": "cdsma down",
    "time noecho h0 echo hello": r"hello\s+\*\*\* Elapsed",
    "source script.txt": r"\Aa#b c # d\s+\Z",
    "source absent.txt": "Cannot read absent.txt",
    "xterm h0": "cdsma exec",
    "gterm h0": "cdsma exec",
    "x h0": "cdsma exec",
    r'h1 printf "\xff|\x7f|\x01|\x1f|\n"': "\ufffd\\|\x7f\\|\x01\\|\x1f\\|",
    "h1 env": r"(?s)PS1=.*_=",
    'h1 echo "unclosed': "unexpected EOF",
    "h1 exit": "",
    "h1 echo back": r"\Aback\s+\Z",
    "h1 python3 -m http.server 80 &": "",
    "py h1.lastPid > 1": "True",
    f"h1 {AWAIT_SERVER}": "",
    f'h0 env -u http_proxy -u HTTP_PROXY python3 -c "{FETCH}"': r"\A99\s",
    "h1 true": r'"GET /\?+ HTTP/1.1" 200',
    "px r1.intf('to0').config(bw=7, delay='30ms')": r"\A\Z",
    "r0 tc qdisc show dev to1": "rate 7Mbit",
    "h0 ping -c1 h1": r"time=([6-9]\d|\d{3,})\b",
    "px r0.intf('to1').config(delay='soon')": "cannot have delay='soon'",
    "px r0.intf('to1').config(loss=200)": "from 0 to 50 percent",
    "px h0.intf().config(bw=1)": "Only links between routers",
    "link r0 r1 down": r"\A\Z",
    "iperf": "No result between h0 and h1: unable to connect",
    "switch s1 stop": r"\A\Z",
    "py str(s1.connected())": "False",
}


def test_every_command_of_mininets_is_tried():
    built_in = {name.removeprefix("do_") for name in dir(CLI) if name.startswith("do_")}
    tried = {word for line in ANSWERS for word in line.split()[:2]}
    assert built_in - tried <= {"exit", "quit", "EOF"}


@pytest.mark.packets
def test_every_command_works_or_says_what_to_use(tmp_path):
    (tmp_path / "script.txt").write_text("# a comment\n\nh0 echo a#b 'c # d' # e\n")
    script = "".join(f"{line}\npy '<next>'\n" for line in ANSWERS) + "quit\nnodes\n"
    with lab_name() as name, Lab(plan_for("grid:1x2", rate=20.0), name=name):
        done = cdsma_process("shell", "-n", name, stdin=script, cwd=tmp_path)
    *answers, after_quit = done.out.split("<next>\n")
    for (line, expected), answer in zip(ANSWERS.items(), answers, strict=True):
        assert re.search(expected, answer), (line, answer)
    assert (done.status, after_quit) == (0, "")
