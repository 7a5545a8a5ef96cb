"""Hold the store's final contents to the clients' own records."""

from collections.abc import Sequence

import msgspec

from traffic_gen.requests import MODULUS, ClientRecord, Ledger, StoreSummary


class Audit(msgspec.Struct):
    lost: int
    """Requests that were never answered, and answered ones that the store does not have."""
    applied_twice: int
    records_agree: bool
    """Whether the store holds just what the clients were told. Unanswered may go either way."""
    problems: list[str]


def audit(records: Sequence[ClientRecord], store: StoreSummary) -> Audit:
    """Compare ``records`` with ``store``, which must have been read after the clients stopped.

    A client that crashed has no record. Its requests can only be checked for repeats.
    """
    problems = []
    applied = sum(ledger.applied for ledger in store.ledgers.values())
    twice = applied - sum(ledger.below + len(ledger.beyond) for ledger in store.ledgers.values())
    if twice:
        problems.append(f"requests applied more than once: {twice}")
    if applied != store.counter:
        problems.append(f"the store counts {store.counter} requests and its ledgers {applied}")

    lost = 0
    for record in records:
        ledger = store.ledgers.get(record.client, Ledger())
        missing, disagreements = _compare(record, ledger, store.values)
        lost += missing
        problems += [f"client at node number {record.node}: {text}" for text in disagreements]
    agree = not problems

    if unanswered := sum(len(record.unanswered) for record in records):
        problems.append(f"requests never answered: {unanswered}")
    return Audit(lost + unanswered, twice, agree, problems)


def _compare(record: ClientRecord, ledger: Ledger, values: dict[str, int]) -> tuple[int, list[str]]:
    """How many of a client's answered requests the store lacks, and all that is wrong."""
    expected = dict(record.values)
    applied_unanswered = [request for request in record.unanswered if ledger.has(request.number)]
    for request in applied_unanswered:
        expected[request.key] = (expected.get(request.key, 0) + request.amount) % MODULUS

    sent_and_applied = min(ledger.below, record.sent) + sum(n < record.sent for n in ledger.beyond)
    missing = record.sent - len(record.unanswered) + len(applied_unanswered) - sent_and_applied
    invented = ledger.below + len(ledger.beyond) - sent_and_applied

    problems = []
    if missing:
        problems.append(f"answered requests missing from the store: {missing}")
    if invented:
        problems.append(f"requests in the store that were never sent: {invented}")
    problems += [
        f"key {key} holds {values.get(key, 0)}, not {value}"
        for key, value in expected.items()
        if values.get(key, 0) != value
    ]
    return missing, problems
