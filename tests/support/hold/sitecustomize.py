"""On a lab's ``PYTHONPATH``, this lets a test hold a daemon at one step of a hand-over.

A daemon that has reported a step does nothing more while the file ``$HOLD_FOLDER/<step>`` exists.
"""

import os
import sys
import time

if "host_daemon.zygote" in sys.orig_argv:
    from host_daemon.local_service import LocalService

    def _report_and_hold(service, step, report=LocalService.progress):
        report(service, step)
        brake, deadline = os.path.join(os.environ["HOLD_FOLDER"], step), time.monotonic() + 60
        while os.path.exists(brake) and time.monotonic() < deadline:
            time.sleep(0.002)

    LocalService.progress = _report_and_hold
