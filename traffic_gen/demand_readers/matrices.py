"""The traffic matrices of SNDlib, REPETITA and TOTEM."""

from functools import partial
from itertools import islice

from topologies.draft import node_id
from topologies.numbers import amount, either_mark
from topologies.readers import repetita, sndlib
from topologies.sections import cells_of, read_sections
from topologies.source import BadText, Source
from topologies.tree import Element
from topologies.xml_text import parse_xml
from traffic_gen.demand_readers import Tally


def read_sndlib_native(source: Source, tally: Tally) -> None:
    _add_sndlib(source, sndlib.parse_native(source), tally)


def read_xml(source: Source, tally: Tally) -> None:
    root = parse_xml(source)
    if root.tag == "network":
        _add_sndlib(source, sndlib.parse_xml_tree(root), tally)
    elif root.tag in ("trafficmatrixfile", "intratm"):
        _add_totem(source, root, tally)
    else:
        raise BadText("this XML is neither SNDlib's demands nor a TOTEM traffic matrix", root.line)


def _add_sndlib(source: Source, instance: sndlib.Instance, tally: Tally) -> None:
    if instance.links and not instance.demands:  # a series has steps with neither
        raise BadText("the file holds no SNDlib demands")
    # The catalogue numbers SNDlib's nodes and keeps their names, some of them numbers, as labels.
    tally.credit(sndlib.traffic_of(source, instance, partial(tally.finder.find, label_first=True)))


def _add_totem(source: Source, root: Element, tally: Tally) -> None:
    matrices = [root] if root.tag == "intratm" else list(islice(root.all("intratm"), 2))
    if len(matrices) != 1:
        raise BadText("a TOTEM traffic matrix needs exactly one <IntraTM>", root.line)
    for sender in matrices[0].all("src"):
        for receiver in sender.all("dst"):
            source.line = receiver.line
            a, b = (node_id(end.attributes.get("id")) for end in (sender, receiver))
            tally.send(a, b, amount(either_mark(receiver.text, "demand"), "demand"))


def read_repetita(source: Source, tally: Tally) -> None:
    for row in read_sections(source, repetita.OPENING, ("demands",))["demands"]:
        *_, sender, receiver, value = cells_of(source, row, "label src dest bw")
        tally.send(sender, receiver, amount(either_mark(value, "demand"), "demand"))
