import errno
import struct
from unittest import mock

import pytest

from testbed.network import netlink

ERROR, DONE, INTERRUPTED = 2, 3, 0x10
ONE, OTHER = (0x0A000100, 24, 0), (0x0A000200, 24, 0)


def end(kind, code=0, flags=0):
    return netlink.message(kind, flags, struct.pack("=i", -code))


def read(*dumps):
    """Each dump is what the kernel sends, after its answer to the opening request."""
    channel = mock.MagicMock()
    channel.__enter__.return_value.recv.side_effect = [part for d in dumps for part in (b"", d)]
    with mock.patch.object(netlink, "connect", return_value=channel):
        return netlink.read_routes()


@pytest.mark.parametrize("kind", [ERROR, DONE])
def test_a_dump_that_fails_is_not_taken_for_the_whole_table(kind):
    with pytest.raises(netlink.Refused, match="list the routes: Message too long"):
        read(netlink.add_route(ONE, b"") + end(kind, errno.EMSGSIZE))


def test_a_dump_is_made_again_if_the_table_changed_meanwhile():
    torn = netlink.add_route(ONE, b"") + end(DONE, flags=INTERRUPTED)
    assert read(torn, netlink.add_route(OTHER, b"") + end(DONE)) == {OTHER: []}
