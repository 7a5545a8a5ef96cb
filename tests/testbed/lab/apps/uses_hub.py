"""Counts on a thread's starting after ``__init__``, and on a wait's timing out."""

import time

from os_ken.base.app_manager import OSKenApp
from os_ken.lib import hub


class Waiter(OSKenApp):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        hub.spawn(self.work)
        time.sleep(0.05)
        self.word = "waited"

    def work(self):
        word = self.word
        hub.Event().wait(0.01)
        self.logger.info(word)
