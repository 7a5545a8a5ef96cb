import json

import pytest

from cdsma.errors import RunError
from traffic_gen.iperf import measure_throughput, received_mbps


def output(error, *megabytes):
    intervals = [{"sum": {"bytes": amount * 1e6, "seconds": 0.5}} for amount in megabytes]
    return json.dumps({"intervals": [*intervals, {"streams": []}], "error": error})


def test_only_the_last_seconds_count():
    text = output("interrupt - the client has terminated", 9, 1, 2)
    assert received_mbps(f"warning: a note\n{text}\niperf3: interrupt", 1) == pytest.approx(24)
    assert received_mbps(text) == pytest.approx(64)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (output("control socket has closed unexpectedly", 1), "control socket"),
        ('{"intervals": []}', "time limit"),
        ("nsenter: no such process", "no result: nsenter"),
        ("", "no output"),
    ],
)
def test_a_failure_is_never_taken_for_a_rate(text, message):
    with pytest.raises(RunError, match=message):
        received_mbps(text)


def test_a_program_that_does_not_start_is_an_error():
    with pytest.raises(RunError, match="could not listen"):
        measure_throughput(lambda node, arguments: ["false"], [1], 0, streams=1, seconds=1)
