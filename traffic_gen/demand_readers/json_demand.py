"""Demand in JSON: an object of nodes, a list of records, or either for pairs of nodes."""

from typing import Any

from topologies.draft import node_id
from topologies.json_text import Document, key_in, value_in
from topologies.numbers import amount, decimal_mark
from topologies.rows import Row, Rows
from topologies.source import BadText, Source, shown
from topologies.tables import end_columns
from topologies.traffic import Traffic
from traffic_gen.demand_readers import NODE_NAMES, VALUE_NAMES, Tally, unnamed
from traffic_gen.demand_readers.table import read_list

FORMAT = 1
_WRAPPERS = ("demand", "demands", "nodes", "data", "matrix", "graph")


def read(source: Source, tally: Tally) -> None:
    document = Document(source)
    body, path = _unwrap(document.root, tally)
    if (
        path[:1] == ("graph",)
        and key_in(document.root, "edges", "links")
        and isinstance(body, dict)
    ):
        _read_topohub(document, body, path, tally)
    elif (table := unnamed.as_table(body)) and (numbers := unnamed.find(table, tally)):
        unnamed.read(source, numbers, tally)
    elif isinstance(body, dict):
        for name, value in body.items():
            with document.at(*path, name):
                if isinstance(value, dict) and not _is_record(value, tally):
                    tally.finder.find(name)
                    for receiver, sent in value.items():
                        with document.at(*path, name, receiver):
                            tally.send(name, receiver, _amount(sent))
                else:
                    own = value_in(value, *VALUE_NAMES) if isinstance(value, dict) else value
                    tally.set(name, _amount(own))
    elif isinstance(body, list) and _are_alike(body):
        _read_as_table(document, source, body, path, tally)
    elif isinstance(body, list):
        for index, record in enumerate(body):
            with document.at(*path, index):
                _read_record(record, tally)
    else:
        raise BadText('expected an object such as {"Berlin": 3, "Paris": 1}')
    source.line = source.last_line


def _are_alike(records: list[Any]) -> bool:
    """Whether all have the same keys, with a demand among them, and so are a table's rows."""
    first = records[0] if records else None
    return bool(key_in(first, *VALUE_NAMES)) and all(
        isinstance(record, dict) and record.keys() == records[0].keys() for record in records
    )


def _read_as_table(
    document: Document, source: Source, records: list[Any], path: tuple[str, ...], tally: Tally
) -> None:
    def text(value: object) -> str:
        return str("null" if value is None else value).replace("\0", " ").strip()

    keys = list(records[0])
    rows = Rows((n, (text(record[key]) for key in keys)) for n, record in enumerate(records, 1))
    try:
        read_list(source, Row(1, keys), rows, ",", tally)
    except BadText as fault:
        with document.at(*path, (fault.line or source.line) - 1):  # the rows count the records
            raise BadText(str(fault)) from None


def _read_topohub(
    document: Document, body: dict[str, Any], path: tuple[str, ...], tally: Tally
) -> None:
    """The matrix of a map that came from SNDlib."""
    traffic = Traffic()
    find = tally.finder.find
    for sender, row in body.items():
        with document.at(*path, sender):
            if not isinstance(row, dict):
                tally.set(sender, _amount(row))
                continue
            for receiver, sent in row.items():
                traffic.add(find(sender), find(receiver), _amount(sent))
    tally.credit(traffic)


def _unwrap(body: Any, tally: Tally) -> tuple[Any, tuple[str, ...]]:
    """The part of the document that holds the demand, and the keys that lead to it."""
    version = value_in(body, "format")
    if type(version) is int and isinstance(body.get("demand"), dict):  # a run folder's
        if version > FORMAT:
            raise BadText(f"the file has format {version}, and this cdsma reads {FORMAT}; upgrade")
        return body["demand"], ("demand",)
    path: tuple[str, ...] = ()
    if key_in(value_in(body, "graph"), "demands"):  # TopoHub's matrix, beside its nodes
        body, path = value_in(body, "graph"), (key_in(body, "graph") or "",)
    while (key := key_in(body, *_WRAPPERS)) and isinstance(body[key], dict | list):
        if tally.knows(key):
            break
        body, path = body[key], (*path, key)
    return body, path


def _is_record(value: dict[str, Any], tally: Tally) -> bool:
    key = key_in(value, *VALUE_NAMES)
    return key is not None and not tally.knows(key)


def _amount(value: object) -> float:
    if isinstance(value, str):  # a number in quotes may come from a spreadsheet
        return amount(value, "demand", decimal_mark([(0, value)], ","))
    return amount("null" if value is None else value, "demand")


def _read_record(record: Any, tally: Tally) -> None:
    if isinstance(record, dict) and key_in(record, *VALUE_NAMES):
        keys = list(record)
        ends = end_columns(keys)
        names = [record[keys[end]] for end in ends] if ends else [value_in(record, *NODE_NAMES)]
        record = [*names, value_in(record, *VALUE_NAMES)]
    if not isinstance(record, list) or len(record) not in (2, 3):
        raise BadText(f'expected {{"node": ..., "demand": ...}}, found {shown(record)}')
    if len(record) == 2:
        tally.set(node_id(record[0]), _amount(record[1]))
    else:
        tally.send(node_id(record[0]), node_id(record[1]), _amount(record[2]))
