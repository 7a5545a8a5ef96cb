"""How smoothly the page moves: its frame rate while a replay plays, against an empty page's.

    python scripts/benchmarks/page_frames.py [MAP...]

Chromium draws without a graphics card here, which is the worst case.
"""

import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from testbed.record.runfolder import RunFolder
from testbed.simulation import simulate_plan
from testbed.spec.plan import make_plan
from testbed.spec.settings import Settings
from testbed.web.replay import write_replay
from tests.support.browser import chromium, open_file

MAPS = ("topozoo/Abilene", "sndlib/germany50", "caida/2024-08/7018")
WINDOWS = ((1280, 720), (1920, 1080))
FRAME_TIMES = """(seconds) => new Promise((resolve) => {
  const times = [];
  const note = (time) => {
    times.push(time);
    if (time - times[0] < 1000 * seconds) requestAnimationFrame(note);
    else resolve(times.slice(1).map((later, index) => later - times[index]));
  };
  requestAnimationFrame(note);
})"""


def frames(browser, path, window, seconds):
    """Frames a second, and the time in ms within which 95% of them came."""
    page = browser.new_page(viewport={"width": window[0], "height": window[1]})
    if path is not None:
        open_file(page, path)
    times = page.evaluate(FRAME_TIMES, seconds)
    page.close()
    return 1000 / statistics.fmean(times), statistics.quantiles(times, n=20)[-1]


def main():
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        empty, _ = frames(browser, None, WINDOWS[0], 2)
        print(f"an empty page: {empty:.0f} frames a second")
        for number, topology in enumerate(sys.argv[1:] or MAPS):
            plan = make_plan(Settings(topology=topology), packets=False)
            folder = RunFolder.create(Path(scratch, str(number)), plan)
            simulate_plan(plan, folder.append)
            write_replay([folder.path], out := folder.path / "replay.html")
            for window in WINDOWS:
                rate, slow = frames(browser, out, window, 13)
                print(
                    f"{topology:20} {len(plan.graph):4} nodes {window[0]:4}×{window[1]:<4} "
                    f"{rate:3.0f} a second ({rate / empty:.2f} of empty), 95% within {slow:.0f} ms"
                )


if __name__ == "__main__":
    main()
