"""A stand-in for CRIU, for machines where it cannot work. It can move only the ``serve`` below.

That server counts UDP datagrams in a file in memory, which the stand-in takes for its image.
"""

import ctypes
import os
import signal
import socket
import sys
from pathlib import Path

STATE_BYTES = 2_000_000
PORT = 7


def serve(state, ready=lambda: None):
    memory = ctypes.CDLL(None).memfd_create(b"state", 1)
    os.write(memory, state)
    server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server.bind(("", PORT))
    ready()
    while True:
        _, client = server.recvfrom(100)
        count = int.from_bytes(os.pread(memory, 8, 0), "big") + 1
        os.pwrite(memory, count.to_bytes(8, "big"), 0)
        server.sendto(b"%d %d" % (count, os.fstat(memory).st_size), client)


def fail(why):
    sys.exit(f"Error (stand-in.c:1): {why}")


def option(name):
    return sys.argv[sys.argv.index(name) + 1]


def may_go_on(action):
    script = option("--action-script")
    environment = {**os.environ, "CRTOOLS_SCRIPT_ACTION": action}
    return os.spawnve(os.P_WAIT, script, [script], environment) == 0


def dump(image):
    pid = first = int(option("--tree"))
    while children := Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        pid = int(children[0])
    memory = [fd for fd in Path(f"/proc/{pid}/fd").iterdir() if "memfd:state" in os.readlink(fd)]
    if not memory and Path(f"/proc/{pid}/cwd/ready").exists():
        # The process that a CRIU is tried on is started anew, which serves as well.
        image.with_name("command").write_bytes(Path(f"/proc/{pid}/cmdline").read_bytes())
        sys.exit(not may_go_on("post-dump"))
    if not memory:
        fail("Can't dump this kind of process")
    os.kill(pid, signal.SIGSTOP)
    try:
        image.write_bytes(memory[0].read_bytes())
        if not may_go_on("post-dump"):
            fail("Post dump script passed with 1")
    except BaseException:
        os.kill(pid, signal.SIGCONT)
        raise
    if Path(f"/proc/{first}").exists():
        os.kill(first, signal.SIGKILL)


def restore(image):
    if (command := image.with_name("command")).exists():
        os.chdir(image.parents[1])
        argv = command.read_bytes().split(b"\0")[:-1]
        os.posix_spawn(argv[0], argv, os.environ)
        sys.exit(not may_go_on("post-restore"))
    state = image.read_bytes()
    if not may_go_on("post-restore"):
        fail("Aborting restore due to post-restore script ret code 1")
    bound, tell = os.pipe()
    assert ctypes.CDLL(None).unshare(0x20000000) == 0
    if not (pid := os.fork()):
        serve(state, lambda: os.close(tell))
    os.close(tell)
    os.read(bound, 1)
    Path(option("--pidfile")).write_text(str(pid))


if __name__ == "__main__":
    verb = sys.argv[1]
    try:
        if verb == "serve":
            serve(bytes(8) + os.urandom(STATE_BYTES - 8))
        elif verb in ("dump", "restore"):
            {"dump": dump, "restore": restore}[verb](Path(option("--images-dir"), "pages.img"))
    except OSError as error:
        fail(error.strerror)
