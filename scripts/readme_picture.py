"""Retake the README's picture from a real `cdsma demo --web`, at its second decision to move.

scripts/make-picture runs this.
"""

import argparse
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

WINDOW = {"width": 1280, "height": 720}


def address_of(demo):
    said = []
    for line in demo.stderr:
        if found := re.search(r"http://\S+token=\S+", line):
            return found[0]
        said.append(line)
    sys.exit("The demo ended before it served its page:\n" + "".join(said))


def photograph(browser, address, out):
    page = browser.new_page(viewport=WINDOW, device_scale_factor=1.25)
    page.goto(address)
    page.locator(".move + .move.planned").wait_for(timeout=120_000)
    page.screenshot(path=out, animations="disabled")
    print(f"{out}: {page.locator('.caption').inner_text()}")


def main():
    from testbed.record.ownership import give_to_caller
    from tests.support.browser import chromium

    parser = argparse.ArgumentParser("scripts/make-picture", description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "demo.png")
    parser.add_argument("options", nargs="*", help="for `cdsma demo`")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        command = [sys.executable, "-m", "testbed", "demo", "--web", "--pace", "4"]
        command += ["--out", f"{scratch}/run", *arguments.options]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as demo:
            try:
                photograph(browser, address_of(demo), arguments.out)
            finally:
                demo.send_signal(signal.SIGTERM)
                demo.communicate()
    give_to_caller(arguments.out)


if __name__ == "__main__":
    main()
