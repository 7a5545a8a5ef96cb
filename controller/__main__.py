"""``python -m controller [APP...]``: a manager for os-ken, which has none of its own."""

import importlib
import logging
import os
import sys
import threading
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager
from os_ken.lib import hub


def _as_under_ryu_manager() -> None:
    """Give users' apps what they would have there. os-ken runs real threads, and Ryu does not."""
    for with_options in ("os_ken.flags", "os_ken.topology.switches"):
        importlib.import_module(with_options)
    hub.Event = threading.Event  # Its own never times out.
    made, spawn, instantiate = threading.Event(), hub.spawn, AppManager.instantiate_apps

    def spawn_once_made(work: Any, *args: Any, **kwargs: Any) -> Any:
        """Apps spawn in ``__init__``, and go on to set what the thread needs."""
        kwargs.pop("raise_error", None)
        return spawn(lambda: made.wait() and work(*args, **kwargs))

    def instantiate_apps(manager: Any, **contexts: Any) -> Any:
        threads = instantiate(manager, **contexts)
        made.set()
        return threads

    hub.spawn, AppManager.instantiate_apps = spawn_once_made, instantiate_apps


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    if "CDSMA_APPS" in os.environ:
        _as_under_ryu_manager()
    else:
        # os-ken runs two threads for each switch.
        threading.stack_size(512 * 1024)
        # A thread that waits for the interpreter also wakes this often, and hundreds wait at once.
        sys.setswitchinterval(0.5)
    cfg.CONF.register_cli_opt(cfg.MultiStrOpt("app", positional=True, default=[], required=False))
    cfg.CONF(args=sys.argv[1:], project="os_ken", default_config_files=[])
    # A thread that waits for a quiet switch wakes this often, to do nothing.
    cfg.CONF.set_override("socket_timeout", 3600)
    AppManager.run_apps([*(cfg.CONF.app or ["controller.app"]), "os_ken.controller.ofp_handler"])


if __name__ == "__main__":
    main()
