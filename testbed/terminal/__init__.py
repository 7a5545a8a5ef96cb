"""A run as the terminal shows it: a live view of the rounds, then a summary."""

from testbed.terminal.summary import print_summary
from testbed.terminal.view import TerminalView

__all__ = ["TerminalView", "print_summary"]
