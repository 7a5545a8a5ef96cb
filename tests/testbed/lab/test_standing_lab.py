"""A slice of ``tests/support/standing_labs.py``, and a lab whose disk fills up."""

import contextlib
import ctypes
import itertools
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed.lab import Lab
from testbed.record import events
from testbed.record.runfolder import RunFolder
from tests.support.commands import cdsma, lab_name
from tests.support.plans import assert_nothing_lost, plan_for
from tests.support.standing_labs import beta, fault_plan, faults_of, mend, set_demand
from tests.support.waiting import wait_until
from tests.support.witness import ask_from_every_node, disagreement

pytestmark = pytest.mark.packets

CLONE_NEWNS = 0x20000


@pytest.fixture(scope="module")
def lab():
    with lab_name() as name, Lab(fault_plan(), name=name, continuous=True, search_now=False) as lab:
        yield lab


def agree_on(lab, answered):
    def agreed():
        seen = ask_from_every_node(lab, 0.25)
        return seen.answered == set(answered) and not disagreement(lab.status(), seen)

    wait_until(agreed, f"status and the client to agree on {answered!r}")


@pytest.mark.parametrize(
    ("faults", "answered", "shown"),
    [
        (["both copies cut off"], "01", "Cost .* for the nodes that have a route"),
        (["controller", "host's daemon"], "", "Service    not answering; last at 1"),
        (["controller", "other's switch"], "01234", "Down       the switch at 5, the controller"),
        (["some control lost", "standby's node"], "12345", "Dropping   30% of control packets"),
    ],
)
def test_status_agrees_with_an_independent_client(lab, faults, answered, shown):
    lab.reset(fault_plan())
    wait_until(lambda: lab.status().standby == "0", "the standby")
    known = faults_of(lab.plan, "1", "0")
    for action in itertools.chain(*(known[name] for name in faults)):
        lab.apply(action)
    agree_on(lab, answered)
    text = cdsma("status", "-n", lab.name).out
    assert text.startswith("Outage") and re.search(shown, text)
    assert ("Cost" in text) == bool(answered)
    mend(lab)
    agree_on(lab, "012345")


def test_a_shift_that_no_node_notices_is_followed(lab):
    lab.reset(plan_for("grid:2x3", start="1", demand="uniform", rate=60.0, window=0.5))
    lab.search()
    set_demand(lab, {0: 1, 1: 1, 2: 4, 3: 1, 4: 1, 5: 4})
    wait_until(lambda: beta(lab.status()) == pytest.approx(1), "the move")
    result = lab.finish()
    assert "change" not in result.messages
    assert result.over_time.optimal_cost < result.over_time.cost
    assert_nothing_lost(result)


def test_a_full_disk_is_shown_and_outlasted(tmp_path):
    def fill():
        with contextlib.suppress(OSError), (tmp_path / "filler").open("wb", buffering=0) as file:
            for _ in range(1024):
                file.write(bytes(4096))

    def trial(name):
        assert ctypes.CDLL(None).unshare(CLONE_NEWNS) == 0  # for this thread alone
        subprocess.run(["mount", "--make-rprivate", "/"], check=True)
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", tmp_path], check=True)
        plan = plan_for("grid:1x3", start="0", rate=30.0, state_mb=0.01)
        folder = RunFolder.create(tmp_path / "first", plan)
        with Lab(plan, folder, name=name) as lab:
            fill()
            for node in itertools.islice(itertools.cycle("20"), 50):  # until a block is used up
                moved = cdsma("event", "move", node, "-n", name)
                assert moved.status == 0
                if "No space left" in moved.err:
                    break
            assert cdsma("status", "-n", name).out.startswith("Not saved  Cannot write")
            (tmp_path / "filler").unlink()
            wait_until(lambda: lab.status().unsaved is None, "the events to be written")
            result = lab.finish()
            assert (folder.result(), result.final) == (result, node)
            placed = [event for event in folder.events() if isinstance(event, events.Placed)]
            assert [event.host for event in placed if event.reason != "standby"] == result.path

            lab.reset(plan, RunFolder.create(tmp_path / "second", plan))
            fill()
            down = cdsma("down", "-n", name)
            assert (down.status, "0 lost" in down.out, "not saved" in down.err) == (1, True, True)

    with lab_name() as name, ThreadPoolExecutor(1) as thread:
        thread.submit(trial, name).result()
