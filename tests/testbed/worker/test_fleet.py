"""The worker hears daemons in the order in which they spoke."""

import asyncio
import os
import socket

from host_daemon import control
from testbed.worker.fleet import DaemonHandle, Fleet


def test_after_a_stall_an_old_hosts_last_words_come_before_the_new_host():
    said = [(0, control.Gap(1.0)), (1, control.Gap(2.0)), (0, control.Gap(3.0))]

    async def listen():
        heard, ends, both_dead = [], [], asyncio.Event()

        def on_death(node):
            heard.append(node)
            if not fleet.live:
                both_dead.set()

        fleet = Fleet(None, lambda *news: heard.append(news), on_death)
        for node in (0, 1):
            near, far = socket.socketpair()
            handle = fleet.live[node] = DaemonHandle(node, os.getpid(), fleet)
            await asyncio.get_running_loop().create_unix_connection(lambda h=handle: h, sock=near)
            ends.append(far)
        for node, notice in said:
            ends[node].sendall(control.stamped(notice))
        for end in ends:
            end.close()
        await asyncio.wait_for(both_dead.wait(), 30)
        return heard

    heard = asyncio.run(listen())
    assert heard[:3] == said and set(heard[3:]) == {0, 1}
