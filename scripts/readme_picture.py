"""Retake the README's picture from a real `cdsma demo --web`: a frame for each caption.

scripts/make-picture runs this.
"""

import argparse
import io
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

WINDOW = {"width": 1280, "height": 720}
FRAME_MS, LAST_FRAME_MS = 1600, 4000
MOST_FRAMES = 40
NEW_CAPTION = "(old) => document.querySelector('.caption').textContent !== old"


def address_of(demo):
    said = []
    for line in demo.stderr:
        if found := re.search(r"http://\S+token=\S+", line):
            return found[0]
        said.append(line)
    sys.exit("The demo ended before it served its page:\n" + "".join(said))


def photograph(browser, address):
    """From the first traffic until the service rests, or its trace is over."""
    page = browser.new_page(viewport=WINDOW, reduced_motion="reduce", bypass_csp=True)
    page.set_default_timeout(120_000)
    page.goto(address)
    page.locator(".traffic line:not([stroke-width='0'])").first.wait_for(state="attached")
    for _ in range(MOST_FRAMES):
        page.wait_for_timeout(600)  # for a tick, which shows where the requests go now
        caption = page.locator(".caption").text_content()
        yield Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        print(caption, flush=True)
        if re.search(r" rests? (at|on) |trace is over", caption):
            return
        page.wait_for_function(NEW_CAPTION, arg=caption)


def animate(frames, out):
    """With one palette for all frames, each stores only the pixels that changed."""
    sheet = Image.new("RGB", (WINDOW["width"], WINDOW["height"] * len(frames)))
    for index, frame in enumerate(frames):
        sheet.paste(frame, (0, index * WINDOW["height"]))
    palette = sheet.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=0)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [FRAME_MS] * len(rest) + [LAST_FRAME_MS]
    first.save(out, save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)


def main():
    from testbed.record.ownership import give_to_caller
    from tests.support.browser import chromium

    parser = argparse.ArgumentParser("scripts/make-picture", description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "demo.gif")
    parser.add_argument("options", nargs="*", help="for `cdsma demo`")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        command = [sys.executable, "-m", "testbed", "demo", "--web"]
        command += ["--out", f"{scratch}/run", *arguments.options]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as demo:
            try:
                frames = list(photograph(browser, address_of(demo)))
            finally:
                demo.send_signal(signal.SIGTERM)
                demo.communicate()
    animate(frames, arguments.out)
    give_to_caller(arguments.out)
    print(f"{arguments.out}: {len(frames)} frames, {arguments.out.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
