import io
from pathlib import Path

import msgspec
import pytest
from rich.console import Console

from testbed.record import events
from testbed.record.results import Traffic
from testbed.terminal import TerminalView, print_summary
from tests.support.story import story


def shown(told, *, terminal=False, **changes):
    console = Console(file=io.StringIO(), force_terminal=terminal, width=100, _environ={})
    with TerminalView(console) as view:
        for event in told:
            view.on_event(event)
    result = msgspec.structs.replace(told[-1].result, **changes)
    print_summary(result, told[0], Path("runs/one"), console=console)
    return console.file.getvalue()


def words(text):
    return " ".join(text.split())


def test_a_pipe_gets_plain_lines_that_tell_the_run():
    text = shown(story())
    assert "\x1b" not in text
    for line in [
        "line: 4 nodes, 3 links, single-path routing, real packets",
        "start Oslo 1.80 hops",
        "round 1 of 3 candidates, Wien is chosen move Wien 0.40 hops gap 4.20 ms",
        "Settled at Wien after 1 move.",
        "Path Oslo → Wien (1 move)",
        "Cost 1.80 → 0.40 hops per request, 78% less",
        "β = 1.000",
        "Messages 10 (advertisement 6, ping order 4)",
        "200 sent, 200 answered, 0 lost, 0 applied twice, 1 retry",
        "Saved in runs/one",
    ]:
        assert line in words(text)


def test_a_terminal_also_gets_the_phase_and_the_requests():
    text = shown(story(), terminal=True)
    assert "hand over" in text
    assert "100 of 100 requests answered" in text


@pytest.mark.parametrize("terminal", [False, True])
def test_labels_stay_text(terminal):
    told = story(labels=("[red]a[/b] :smile:", "b", "\x1b]0;title\x07\u202e\n", "d"))
    told.insert(2, events.Note(text="\x1b[2J[/x]"))
    text = shown(told, terminal=terminal, flags=["[/y]\x9b"])
    for kept in ("[red]a[/b] :smile:", "?]0;title??", "?[2J[/x]", "[/y]?"):
        assert kept in text


def test_labels_that_look_alike_get_their_ids():
    long = "x" * 200
    text = shown(story(labels=(long + "a", "b", long + "c", "d")))
    assert f"{'x' * 27}… (0) → {'x' * 27}… (2)" in text


def test_a_missed_optimum_and_an_unknown_one_are_said():
    assert "β = 1.250, the cost is 25.0% above it" in shown(story(), beta=1.25)
    unknown = shown(story(), optimum=None, optimal_cost=None, beta=None)
    assert "Optimum not computed" in words(unknown)


def test_the_services_data_is_not_counted_with_the_protocols_messages():
    messages = {"report": Traffic(6), "replication": Traffic(9000), "state": Traffic(1)}
    text = words(shown(story(), messages=messages))
    assert "Messages 6 (report 6) Data 9,001 (replication 9,000, state 1)" in text


def test_times_that_bursts_lengthen_are_labelled():
    steady, told = shown(story()), story()
    told[0].settings["burst"] = True
    text = words(shown(told))
    assert "ms, in bursts" in text and "Bursts lengthen the gap and the time to settle" in text
    assert "ursts" not in steady
