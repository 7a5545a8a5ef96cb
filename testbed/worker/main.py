"""The sandbox's main program. When it ends, the kernel removes the whole lab."""

import os
import sys
import threading
from pathlib import Path

from host_daemon.linux import trim_heap
from testbed.channel.worker_process import await_orders
from testbed.interpreter import load, load_mininet
from testbed.network import sandbox
from testbed.network.controller_process import ControllerProcess
from testbed.worker.zygote_process import Zygote


def _load_server() -> None:
    load_mininet()
    load("testbed.worker.server")


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sandbox.prepare()
    # The command, the controller and the zygote load their libraries meanwhile.
    loading = threading.Thread(target=_load_server, daemon=True)
    loading.start()
    orders, listener = await_orders(int(sys.argv[1]))
    logs = Path(orders.logs or Path(sandbox.RUNTIME_DIR, "logs"))
    logs.mkdir(exist_ok=True)
    controller = ControllerProcess(
        orders.controller, orders.switches, logs, orders.user_service, orders.app, orders.services
    )
    controller.start()
    zygote = Zygote(logs)
    loading.join()
    trim_heap()

    from testbed.worker.server import serve

    serve(listener, controller, zygote, logs)
