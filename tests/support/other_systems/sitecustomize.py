"""Makes every Python that a test starts behave as on the systems named in ``STAND_INS``."""

import ctypes
import errno
import os
import platform
import signal
import socket
import struct

_NEW_ROUTE, _MULTIPATH, _NETFILTER = 24, 9, 12


def conda():
    for module, name in [(os, "memfd_create"), (os, "pidfd_open"), (signal, "pidfd_send_signal")]:
        vars(module).pop(name, None)


def _refuse(first, last, code):
    """Have the kernel itself answer these system calls with an error, by a seccomp filter."""
    load_number, at_least, above, answer = 0x20, 0x35, 0x25, 0x06
    steps = [(load_number, 0, 0, 0), (at_least, 0, 2, first), (above, 1, 0, last)]
    steps += [(answer, 0, 0, 0x50000 | code), (answer, 0, 0, 0x7FFF0000)]
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *each) for each in steps))
    header = struct.pack("HP", len(steps), ctypes.addressof(program))
    if ctypes.CDLL(None).prctl(22, ctypes.c_ulong(2), header):
        os._exit(99)


def linux_5_4():
    _refuse(436, 1023, errno.ENOSYS)  # every call that came later


def linux_4_19():
    _refuse(424, 1023, errno.ENOSYS)


def no_ptrace():
    _refuse(438, 438, errno.EPERM)  # pidfd_getfd


def _without_multipath(batch):
    """Spoil each multipath route, so that the kernel answers EINVAL as one without them does."""
    batch, start = bytearray(batch), 0
    while start < len(batch):
        length, kind = struct.unpack_from("IH", batch, start)
        at = start + 28
        while kind == _NEW_ROUTE and at < start + length:
            size, attribute = struct.unpack_from("HH", batch, at)
            if attribute == _MULTIPATH:
                batch[at + 4 : at + 6] = bytes(2)
            at += size + -size % 4
        start += length
    return batch


def wsl_5():
    """No multipath routes, and no hash expression in nftables."""
    send = socket.socket.send

    def send_less(self, data, *flags):
        if self.family == socket.AF_NETLINK and self.proto == socket.NETLINK_ROUTE:
            data = _without_multipath(data)
        elif self.family == socket.AF_NETLINK and self.proto == _NETFILTER and b"hash\0" in data:
            raise FileNotFoundError(errno.ENOENT, "no hash expression")
        return send(self, data, *flags)

    socket.socket.send = send_less
    platform.release = lambda: "5.15.167.4-microsoft-standard-WSL2"


def no_translation():
    """The rules beside the switches are refused, as they are in a user namespace since 2026."""
    send = socket.socket.send

    def send_less(self, data, *flags):
        netfilter = self.family == socket.AF_NETLINK and self.proto == _NETFILTER
        if netfilter and b"translation\0" in data:
            raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))
        return send(self, data, *flags)

    socket.socket.send = send_less


for name in os.environ["STAND_INS"].split():
    globals()[name]()
