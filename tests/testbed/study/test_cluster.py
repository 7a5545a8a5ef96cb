"""Studies on a real Dask scheduler, with workers in processes of their own."""

import contextlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import Client, LocalCluster

from cdsma.errors import InputError
from testbed.record.runfolder import RunFolder
from testbed.study.cluster import is_exposed
from tests.support.studies import each_run, run_study, saved_lines
from tests.support.waiting import wait_until


@contextlib.contextmanager
def worker(name, address, hidden):
    """A worker for which the folder ``hidden`` is empty, as it would be on another machine."""
    hide = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', hidden]
    options = ["--name", name, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"]
    options += ["--dashboard-address", "127.0.0.1:0"]
    command = [*hide, sys.executable, "-m", "dask", "worker", address, *options, "--no-dashboard"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.packets
def test_every_run_comes_once_though_a_worker_is_killed(tmp_path):
    (tmp_path / "map.txt").write_text("a b\nb c\nc d\nd a\n")
    (tmp_path / "demand.csv").write_text("node,demand\na,1\nc,9\n")
    flags = {"demand": [str(tmp_path / "demand.csv")], "simulate": False, "window": 0.3, "runs": 5}
    flags["rate"] = 200
    out = tmp_path / "study"
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as pool,
        worker("doomed", cluster.scheduler_address, tmp_path) as doomed,
        worker("lasting", cluster.scheduler_address, tmp_path),
    ):
        client.wait_for_workers(2, timeout=120)
        how = {"scheduler": cluster.scheduler_address}
        study = pool.submit(run_study, out, tmp_path / "map.txt", how, **flags)

        def doomed_has_a_pair():
            workers = list(cluster.scheduler.workers.values())
            return any(one.name == "doomed" and one.processing for one in workers)

        wait_until(lambda: saved_lines(out) or study.done(), "the first pair", 120)
        assert doomed_has_a_pair(), study.done() and study.result()
        doomed.kill()
        runs = study.result(timeout=180).attempts()

    assert sorted((run.pair, run.routing) for run in runs) == each_run(5)
    assert len({(run.pair, run.worker) for run in runs}) == 5, "a pair stays on one worker"
    for run in runs:
        assert run.final == RunFolder.open(out / "runs" / run.folder_name).result().final == "c"


def test_a_scheduler_that_cannot_be_used_is_refused_before_anything_is_written(tmp_path):
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(InputError, match="Cannot use the Dask scheduler"),
    ):
        run_study(tmp_path / "study", "ring:6", {"scheduler": "pigeon://127.0.0.1:1"})
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("address", "exposed"),
    [
        ("tcp://127.0.0.1:8786", False),
        ("localhost:8786", False),
        ("tcp://[::1]:8786", False),
        ("tls://head.example:8786", False),
        ("tcp://head.example:8786", True),
        ("192.0.2.1:8786", True),
    ],
)
def test_plain_tcp_beyond_loopback_counts_as_exposed(address, exposed):
    assert is_exposed(address) is exposed
