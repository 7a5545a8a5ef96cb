"""The live page and the replay. ``docs/web.md`` is their manual.

Public: ``serve``, the ``Server`` that it gives, ``check_listen`` and ``replay.write_replay``.
"""

from testbed.web.access import check_listen
from testbed.web.server import Server, serve

__all__ = ["Server", "check_listen", "serve"]
