"""The apps' switches: the two rules that pass packets on, and words for what a switch refuses."""

from __future__ import annotations

from typing import Any

from controller.addresses import TO_HOST, TO_ROUTER
from controller.framework import ofp

APPS_TABLE, PASS_ON_TABLE = 0, 1

_REASONS = {
    "BAD_PREREQ": "a field needs another in the match, such as eth_type or ip_proto",
    "MATCH_INCONSISTENT": "an action needs a field in the match, such as eth_type or ip_proto",
    "BAD_OUT_PORT": "there is no such port",
    "BAD_OUT_GROUP": "there is no such group",
    "BAD_TABLE_ID": "there is no such table, or the rule goes back to an earlier one",
    "BUFFER_UNKNOWN": "the switch buffers no packets, so use OFP_NO_BUFFER",
    "OVERLAP": "it overlaps a rule of the same priority",
    "TABLE_FULL": "the table is full",
}


def passing_rules(datapath: Any, after: Any) -> list[Any]:
    """The rules that a switch lacks once it has the message ``after``.

    They follow it at once, so an app's own table-miss rule always comes later, and replaces ours.
    Before OpenFlow 1.3 a miss goes to the app, and apps count on that.
    """
    of, parser = datapath.ofproto, datapath.ofproto_parser
    if of.OFP_VERSION < ofp.OFP_VERSION:
        return []
    new = isinstance(after, parser.OFPFeaturesRequest)
    if not new and not _deletes_misses(after, of, parser):
        return []
    # A switch sends nothing back out of the port by which it came.
    out = [parser.OFPActionOutput(port) for port in (TO_HOST, TO_ROUTER)]
    steps = {
        PASS_ON_TABLE: parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, out),
        APPS_TABLE: parser.OFPInstructionGotoTable(PASS_ON_TABLE),
    }
    return [
        parser.OFPFlowMod(datapath, table_id=table, priority=0, instructions=[step])
        for table, step in steps.items()
        if new or after.table_id in (table, of.OFPTT_ALL)
    ]


def _deletes_misses(message: Any, of: Any, parser: Any) -> bool:
    if not isinstance(message, parser.OFPFlowMod):
        return False
    strict = message.command == of.OFPFC_DELETE_STRICT and message.priority == 0
    return (
        (strict or message.command == of.OFPFC_DELETE)
        and not message.match.items()
        and not message.cookie & message.cookie_mask
        and (message.out_port, message.out_group) == (of.OFPP_ANY, of.OFPG_ANY)
    )


def described(message: Any) -> str:
    kind = type(message).__name__
    if kind != "OFPFlowMod":
        return f"an {kind}"
    fields = [f"table={getattr(message, 'table_id', 0)}", f"priority={message.priority}"]
    if hasattr(message.match, "items"):  # not in OpenFlow 1.0
        fields += [f"{key}={value}" for key, value in message.match.items()]
    return f"the rule {', '.join(fields)}"


def reason(error: Any) -> str:
    of = error.datapath.ofproto
    if not hasattr(of, "ofp_error_code_to_str") or not hasattr(error, "code"):
        return f"OpenFlow error type {error.type}"
    name = of.ofp_error_code_to_str(error.type, error.code).partition("(")[0]
    plain = name.partition("_")[2]
    return f"{_REASONS.get(plain, plain.lower().replace('_', ' '))} ({name})"
