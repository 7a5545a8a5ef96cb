"""``python -m controller``: run the app under os-ken, which has no manager command of its own."""

import logging
import os
import sys
import threading

from os_ken import cfg
from os_ken.base.app_manager import AppManager

from controller import app, user_app


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    # os-ken runs two threads for each switch.
    threading.stack_size(512 * 1024)
    # A thread that waits for the interpreter also wakes this often, and hundreds wait at once.
    sys.setswitchinterval(0.5)
    cfg.CONF(args=sys.argv[1:], project="os_ken", default_config_files=[])
    # A thread that waits for a quiet switch wakes this often, to do nothing.
    cfg.CONF.set_override("socket_timeout", 3600)
    others = [user_app.load(file)] if (file := os.environ.get("CDSMA_USER_APP")) else []
    AppManager.run_apps([app.__name__, *others, "os_ken.controller.ofp_handler"])


if __name__ == "__main__":
    main()
