import subprocess
import sys
from contextlib import ExitStack

import pytest

from dwchanest.sweeps import workers as sweep_workers
from dwchanest.sweeps.runner import run_sweep
from support.commands import start
from support.sweeps import SMALL, sweep_file, sweep_of, untimed

distributed = pytest.importorskip("distributed")

# Dask serves HTTP even with its dashboard off, by default on every interface.
LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """Yield the address of a real scheduler with two workers, and the three processes."""
    with ExitStack() as stack:

        def launch(*args):
            command = [sys.executable, "-m", "dask", *args, *LOOPBACK_ONLY]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        def line_with(process, words):
            return next(line for line in process.stderr if words in line)

        scheduler = launch("scheduler", "--port", "0")
        address = line_with(scheduler, "Scheduler at:").split()[-1]
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)]
        workers = [launch("worker", address, *options) for _ in range(2)]
        for worker in workers:
            line_with(worker, "Registered to:")
        yield address, [scheduler, *workers]


def test_a_dask_cluster_shares_the_trials_and_gives_the_same_numbers(tmp_path, cluster):
    import psutil

    address, processes = cluster
    sockets = [each for p in processes for each in psutil.Process(p.pid).net_connections()]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
    sweep = sweep_of(tmp_path)
    remote = run_sweep(sweep, tmp_path / "remote", scheduler=address)
    local = run_sweep(sweep, tmp_path / "local", workers=1)
    assert untimed(remote.summary()) == untimed(local.summary())
    with distributed.Client(address, set_as_default=False) as client:
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(counts) == 2
    assert min(counts.values()) > 0
    assert sum(counts.values()) >= 6


def test_losing_the_scheduler_ends_the_sweep_with_one_message(tmp_path, cluster):
    address, (scheduler, *_) = cluster
    path = sweep_file(tmp_path, SMALL.replace("trials = 3", "trials = 300"))
    with start("sweep", path, "--scheduler", address, cwd=tmp_path) as sweep:
        next(line for line in sweep.stderr if "of 600 trials" in line)
        scheduler.kill()
        err = sweep.stderr.read()
    assert (sweep.returncode, "Traceback" in err) == (1, False), err
    assert "Finished trials are kept" in err


def test_an_absent_scheduler_is_named(tmp_path, monkeypatch):
    def refuse(address, **_):
        raise OSError("timed out")

    monkeypatch.setattr(distributed, "Client", refuse)
    with pytest.raises(OSError, match=r"no Dask scheduler answers at somewhere.*dask scheduler"):
        sweep_workers.run_trials([], print, 1, "somewhere")


def test_without_dask_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match="pip install"):
        sweep_workers.run_trials([], print, 1, "somewhere")
