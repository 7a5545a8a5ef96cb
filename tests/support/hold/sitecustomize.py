"""On a lab's ``PYTHONPATH``, this lets a test hold a daemon at one step of a hand-over.

If the file ``$HOLD_FOLDER/<step>`` exists when a daemon logs that step, the daemon renames it to
``held`` and does nothing more until that is removed.
"""

import logging
import os
import time


def _hold(record):
    folder = os.environ["HOLD_FOLDER"]
    step = record.getMessage().removeprefix("hand-over: ")
    if step in os.listdir(folder):
        held, deadline = os.path.join(folder, "held"), time.monotonic() + 60
        os.rename(os.path.join(folder, step), held)
        while os.path.exists(held) and time.monotonic() < deadline:
            time.sleep(0.002)
    return True


logging.getLogger("host_daemon.daemon").addFilter(_hold)
