"""A slice of the seeded fault schedules, and proof that their checks can fail."""

import re

import pytest

from controller.arbiter import Arbiter
from host_daemon.service.follower import Follower
from host_daemon.service.link import Link
from host_daemon.service.machine import Machine
from host_daemon.service.messages import Configuration, ControllerReply
from host_daemon.service.primary import Primary
from host_daemon.service.store import Session
from tests.support.service_schedules import CASES, run_schedule, run_schedules
from tests.support.service_world import Violation


def test_no_schedule_breaks_a_promise():
    count = 6 * len(CASES)
    totals = run_schedules(range(count))
    assert totals["killed_at_step"] > 0.9 * count
    assert min(totals[what] for what in ("move", "takeover", "partition")) > count / 4


def complaint(seed):
    try:
        run_schedule(seed)
    except Violation as violation:
        return str(violation)
    return ""


def before(patch, owner, name, action):
    original = getattr(owner, name)

    def changed(self, *args):
        action(self, *args)
        return original(self, *args)

    patch.setattr(owner, name, changed)


def answer_without_the_standby(patch):
    def commit(primary, now):
        for link in primary.links.values():
            link.required = False

    before(patch, Primary, "_commit", commit)


def forget_answers(patch):
    before(patch, Session, "forget_below", lambda session, floor: session.answers.clear())


def grant_every_proposal(patch):
    def consider(arbiter, node, proposal, by):
        if arbiter.configuration is None or proposal.epoch > arbiter.configuration.epoch:
            arbiter.configuration = proposal

    patch.setattr(Arbiter, "_consider", consider)


def drop_a_silent_standby_without_asking(patch):
    def give_up(primary, link, why, now):
        link.required = False

    before(patch, Primary, "_give_up_on", give_up)


def take_over_without_asking(patch):
    def advance(machine, now):
        role = machine.role
        if isinstance(role, Follower) and role.detector.lost:
            granted = Configuration(role.epoch + 1, role.replica.member, None)
            machine.on_controller_reply(ControllerReply(granted, True), now)

    before(patch, Machine, "advance", advance)


def take_sent_for_acknowledged(patch):
    def on_ack(link, ack, now):
        link.acked = link.sent

    before(patch, Link, "on_ack", on_ack)


def propose_before_the_target_has_caught_up(patch):
    original = Primary._bring_in

    def bring_in(primary, node):
        if original(primary, node) == "copying":
            return "copying"
        primary.links[node].required = True
        return "in_sync"

    patch.setattr(Primary, "_bring_in", bring_in)


@pytest.mark.parametrize(
    ("fault", "caught_as"),
    [
        (answer_without_the_standby, "lacks an acknowledged write"),
        (forget_answers, "applied twice|more than once"),
        (grant_every_proposal, "lacks an acknowledged write"),
        (drop_a_silent_standby_without_asking, "lacks|one place in the history"),
        (take_over_without_asking, "lacks|one place in the history"),
        (take_sent_for_acknowledged, "lacks an acknowledged write"),
        (propose_before_the_target_has_caught_up, "lacks an acknowledged write"),
    ],
)
def test_a_broken_protocol_is_caught(monkeypatch, fault, caught_as):
    fault(monkeypatch)
    assert any(re.search(caught_as, complaint(seed)) for seed in range(1000))
