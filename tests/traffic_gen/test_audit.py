"""The audit must be able to fail: each test does one kind of wrong to a real store."""

import random

from host_daemon.service.store import Session, Store
from traffic_gen.audit import Audit, audit
from traffic_gen.client import Book
from traffic_gen.requests import WINDOW


class Run:
    def __init__(self):
        self.store = Store.create(0)
        self.book = Book(3, 77, random.Random(1))
        self.serve(10)

    def serve(self, count):
        for _ in range(count):
            self.book.close(self.store.execute(self.book.open(0.0)).number)

    def lose_a_write(self):
        before = self.store.snapshot()[0]
        self.serve(1)
        self.store = Store.restore(before, ())

    def double_a_write(self, patch):
        request = self.book.open(0.0)
        self.store.execute(request)
        with patch.context() as context:
            context.setattr(Session, "forget_below", lambda session, _: session.answers.clear())
            self.book.close(self.store.execute(request).number)

    def audit(self):
        self.serve(10)
        return audit([self.book.record()], self.store.summary())


def verdict(result):
    return result.lost, result.applied_twice, result.records_agree


def test_a_clean_run_passes():
    assert Run().audit() == Audit(0, 0, True, [])


def test_an_acknowledged_write_that_the_store_lost():
    run = Run()
    run.lose_a_write()
    result = run.audit()
    assert verdict(result) == (1, 0, False)
    assert "answered requests missing from the store: 1" in result.problems[0]


def test_a_write_applied_twice(monkeypatch):
    run = Run()
    run.double_a_write(monkeypatch)
    assert verdict(run.audit()) == (0, 1, False)


def test_a_lost_and_a_doubled_write_do_not_cancel_out(monkeypatch):
    run = Run()
    run.lose_a_write()
    run.double_a_write(monkeypatch)
    assert run.store.summary().counter == run.book.sent
    assert verdict(run.audit()) == (1, 1, False)


def test_an_empty_store_has_lost_everything():
    assert verdict(audit([Run().book.record()], Store.create(0).summary())) == (10, 0, False)


def test_unanswered_requests_are_lost_whether_or_not_they_were_applied():
    run = Run()
    run.book.open(0.0)
    run.store.execute(run.book.open(0.0))
    assert run.audit() == Audit(2, 0, True, ["requests never answered: 2"])


def test_a_wrong_value_counter_or_invented_request():
    run = Run()
    record = run.book.record()
    wrong_value, wrong_counter = run.store.summary(), run.store.summary()
    wrong_value.values[next(iter(record.values))] += 1
    wrong_counter.counter += 1
    run.serve(1)
    for summary in (wrong_value, wrong_counter, run.store.summary()):
        assert verdict(audit([record], summary)) == (0, 0, False)


def test_a_crashed_client_is_checked_only_for_repeats(monkeypatch):
    run = Run()
    assert verdict(audit([], run.store.summary())) == (0, 0, True)
    run.double_a_write(monkeypatch)
    assert verdict(audit([], run.store.summary())) == (0, 1, False)


def test_a_client_stops_at_its_window_until_its_oldest_request_is_answered():
    book = Book(0, 1, random.Random(1))
    assert all(book.open(0.0) for _ in range(WINDOW))
    book.close(1)
    assert book.open(0.0) is None
    book.close(0)
    assert book.open(0.0).floor == 2
