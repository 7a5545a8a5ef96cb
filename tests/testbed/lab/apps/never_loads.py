"""Waits in ``__init__`` for longer than any start lasts."""

import time

from ryu.base.app_manager import RyuApp


class Sleeper(RyuApp):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        time.sleep(600)
