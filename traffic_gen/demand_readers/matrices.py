"""The traffic matrices of SNDlib and REPETITA."""

from topologies.numbers import amount, either_mark
from topologies.readers import repetita, sndlib
from topologies.sections import cells_of, read_sections
from topologies.source import BadText, Source
from topologies.xml_text import parse_xml
from traffic_gen.demand_readers import Tally


def read_sndlib_native(source: Source, tally: Tally) -> None:
    _add_sndlib(source, sndlib.parse_native(source), tally)


def read_sndlib_xml(source: Source, tally: Tally) -> None:
    _add_sndlib(source, sndlib.parse_xml_tree(source, parse_xml(source)), tally)


def _add_sndlib(source: Source, network: sndlib.Network, tally: Tally) -> None:
    if not network.demands:
        raise BadText("the file holds no SNDlib demands")
    # The catalogue numbers SNDlib's nodes and keeps their names, some of them numbers, as labels.
    for source.line, sender, receiver, values in network.demands:
        tally.send(sender, receiver, values["demand"], label_first=True)


def read_repetita(source: Source, tally: Tally) -> None:
    for row in read_sections(source, repetita.OPENING, ("demands",))["demands"]:
        *_, sender, receiver, value = cells_of(source, row, "label src dest bw")
        tally.send(sender, receiver, amount(either_mark(value, "demand"), "demand"))
