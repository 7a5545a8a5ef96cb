"""The sandbox's main program. When it ends, the kernel removes the whole lab."""

import os
import sys
import threading
from pathlib import Path

from testbed.lab.controller_process import ControllerProcess
from testbed.lab.python import load
from testbed.lab.worker_process import await_orders
from testbed.lab.zygote_process import Zygote
from testbed.network import sandbox


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sandbox.prepare()
    # The command, the controller and the zygote load their libraries meanwhile.
    loading = threading.Thread(target=load, args=["testbed.lab.server"], daemon=True)
    loading.start()
    orders, listener = await_orders(int(sys.argv[1]))
    logs = Path(orders.logs or Path(sandbox.RUNTIME_DIR, "logs"))
    logs.mkdir(exist_ok=True)
    controller = ControllerProcess(orders.controller, orders.switches, logs, orders.user_service)
    controller.start()
    zygote = Zygote(logs)
    loading.join()

    from testbed.lab.server import serve

    serve(listener, controller, zygote, logs)
