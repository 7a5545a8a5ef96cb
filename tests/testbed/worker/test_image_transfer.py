"""What arrives is the image, whatever was sent ahead."""

import contextlib
import random
import subprocess
import sys

import pytest

from testbed.worker.migration import transfer
from testbed.worker.migration.precopy import PAGE, read_pages


@pytest.mark.parametrize("share_ahead", [0, 0.5, 1])
def test_only_pages_that_were_not_sent_ahead_cross_in_the_pause(share_ahead, tmp_path, monkeypatch):
    monkeypatch.setattr(transfer.namespaces, "inside", lambda _: contextlib.nullcontext())
    monkeypatch.setattr(transfer, "host_address", lambda _: "127.0.0.1")
    monkeypatch.setattr(transfer, "IMAGE_PORT", 0)
    rng = random.Random(1)
    pages = [rng.randbytes(PAGE) for _ in range(600)]
    files = {"pages": b"".join(pages) + b"tail", "empty": b"", "short": pages[0][:-1]}
    ahead = rng.sample(pages, round(share_ahead * len(pages)))
    changed_since = [pages[0][:-1] + bytes([pages[0][-1] ^ 1])]
    source, target = tmp_path / "source", tmp_path / "target"
    for folder in source, target:
        folder.mkdir()
    for name, contents in files.items():
        (source / name).write_bytes(contents)
    with contextlib.closing(transfer.Transfer(0, 1, lambda: None)) as carrying:
        carrying.send_ahead(changed_since + ahead)
        before = carrying.bytes
        carrying.copy(source, target)
    assert {path.name: path.read_bytes() for path in target.iterdir()} == files
    assert 0 < carrying.bytes - before - PAGE * (len(pages) - len(ahead)) < 2 * PAGE


def test_a_running_childs_memory_is_read():
    code = "import sys; data = b'ab' * 100_000; print(flush=True); sys.stdin.read()"
    command = ["sh", "-c", '"$@"; true', "sh", sys.executable, "-ISc", code]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as shell:
        shell.stdout.readline()
        assert b"ab" * (PAGE // 2) in read_pages(shell.pid)
