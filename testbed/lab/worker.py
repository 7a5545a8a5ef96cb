"""The sandbox's main program. When it ends, the kernel removes the whole lab."""

import os
import socket
import sys
from pathlib import Path

from testbed.lab.controller_process import ControllerProcess
from testbed.lab.zygote_process import Zygote
from testbed.network import sandbox


def main() -> None:
    listener, logs_name, flavour, switches, user_service = sys.argv[1:]
    os.set_inheritable(int(listener), False)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sandbox.prepare()
    logs = Path(logs_name or Path(sandbox.RUNTIME_DIR, "logs"))
    logs.mkdir(exist_ok=True)
    controller = ControllerProcess(flavour, int(switches), logs, user_service == "1")
    controller.start()
    zygote = Zygote(logs)

    # Imported only now, so that the three processes load their libraries side by side.
    from testbed.lab.server import serve

    serve(socket.socket(fileno=int(listener)), controller, zygote, logs)


if __name__ == "__main__":
    main()
