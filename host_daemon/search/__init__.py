"""The search for a better host, as state machines with no I/O. See ``docs/protocol.md``."""
