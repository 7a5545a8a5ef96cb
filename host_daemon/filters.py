"""Capture filters, compiled by libpcap with no interface at hand."""

import re
from typing import Any

from scapy.arch import common
from scapy.data import DLT_EN10MB

# libpcap 1.11 refuses the two words unless it is capturing. They stand for Linux's packet type,
# which a filter loads from this offset, and which is 4 for a packet that is being sent.
_DIRECTIONS = {"outbound": "(ether[0xfffff004:2] = 4)", "inbound": "(ether[0xfffff004:2] != 4)"}
_DIRECTION = re.compile(r"(?<![\w.-])(?:in|out)bound(?![\w.-])")


def portable(expression: str) -> str:
    """The same tcpdump expression, in words that every libpcap takes."""
    return _DIRECTION.sub(lambda word: _DIRECTIONS[word[0]], expression)


def compile_filter(expression: str) -> Any:
    """The BPF program of a tcpdump expression, for Ethernet."""
    return common.compile_filter(portable(expression), linktype=DLT_EN10MB)
