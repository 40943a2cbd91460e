import os
import signal
import subprocess
import sys
import sysconfig
import threading
import warnings
from contextlib import contextmanager

import distributed
import pytest
import torch

from torchsar import Segmenter, TorchsarError, io, processing
from torchsar.errors import warn
from torchsar.inference import Gibbs
from torchsar.likelihoods import AdaptiveGamma
from torchsar.priors import Potts
from torchsar.processing import workers as working


def test_a_cluster_that_loses_a_worker_gives_the_result_of_one_process(scene, tmp_path):
    operation = processing.Segmenting(Segmenter(AdaptiveGamma(3), Potts(1.2), Gibbs(sweeps=12)))
    list(processing.process(operation, [scene], tmp_path / "alone", tile=40))

    with processing.connect(workers=2) as workers:
        assert set(workers.client.run(os.getenv, "MALLOC_TRIM_THRESHOLD_").values()) == {"65536"}  # Dask's own
        victims = [min(workers.client.run(os.getpid).values())]

        def kill_one(done, total):
            if victims and done > total / 4:
                os.kill(victims.pop(), signal.SIGKILL)

        (outcome,) = processing.process(
            operation, [scene], tmp_path / "cluster", tile=40, workers=workers, progress=kill_one
        )
        assert outcome.error is None and not victims

        # A second client reaches the same cluster by its address, and runs whole images there.
        with processing.connect(scheduler=workers.client.scheduler.address) as remote:
            (tmp_path / "bad.npy").write_bytes(b"\x93NUMPY")
            outcomes = processing.process(operation, [scene, tmp_path / "bad.npy"], tmp_path / "remote", workers=remote)
            assert {o.name: o.error is None for o in outcomes} == {"scene.tif": True, "bad.npy": False}

    alone, cluster = (tmp_path / run for run in ("alone", "cluster"))
    assert torch.equal(*(io.read_labels(run / "scene.tif.labels.tif") for run in (alone, cluster)))
    assert (alone / "scene.tif.preview.png").read_bytes() == (cluster / "scene.tif.preview.png").read_bytes()


@pytest.mark.parametrize("words", [("--workers", 2), ("--scheduler", "127.0.0.1:0")])
def test_a_missing_extra_names_its_install_command(cli, scene, tmp_path, monkeypatch, words):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install '.[distributed]'" in cli("segment", scene, "--out", tmp_path / "out", *words).error


@pytest.fixture
def cluster():
    """A scheduler in this process, with no workers yet."""
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "threads_per_worker": 4}
    with distributed.LocalCluster(n_workers=0, processes=False, **settings) as cluster:
        yield cluster


MEETING = threading.Barrier(4, timeout=60)


def doubt(number):
    MEETING.wait()
    if number % 2:
        working.threaded(warn, [f"doubt {number}"])
    MEETING.wait()
    if number == 2:
        warnings.warn("a part of the user's own", stacklevel=1)
    return number


def test_a_cluster_without_workers_says_so_and_threads_lose_no_warning(cluster, monkeypatch):
    monkeypatch.setattr(working, "_SECONDS_BETWEEN_LOOKS", 0.05)
    seen = []

    def show(message, *_):
        seen.append(str(message))
        if "no workers" in seen[-1]:
            cluster.scale(1)

    with warnings.catch_warnings(), processing.connect(scheduler=cluster.scheduler_address) as workers:
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        assert list(workers.map(abs, [-1])) == [(-1, 1)]
        assert seen.pop().endswith(f"dask worker {cluster.scheduler_address}")
        for number, _ in workers.map(doubt, range(8)):
            assert seen == [f"doubt {number}"] * (number % 2) + ["a part of the user's own"] * (number == 2)
            seen.clear()


@contextmanager
def without_torchsar(program, folder, *words):
    # With -S, Python skips the file that points to an editable install.
    command = sys.executable, "-S", "-m", f"distributed.cli.dask_{program}", "--no-dashboard", "--host", "127.0.0.1"
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    with subprocess.Popen([*command, *words], cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def test_a_worker_without_torchsar_is_named(cluster, tmp_path):
    with without_torchsar("worker", tmp_path, cluster.scheduler_address, "--no-nanny"):
        cluster.wait_for_workers(1, timeout=60)
        refusal = pytest.raises(TorchsarError, match=r"worker at tcp://.* cannot import torchsar")
        with refusal, processing.connect(scheduler=cluster.scheduler_address):
            pass


def test_a_scheduler_without_torchsar_is_named(tmp_path):
    words = "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "address.json"
    with without_torchsar("scheduler", tmp_path, *words):
        with distributed.Client(scheduler_file=tmp_path / "address.json", set_as_default=False) as client:
            address = client.scheduler.address
        with pytest.raises(TorchsarError, match="scheduler cannot import torchsar"), processing.connect(None, address):
            pass
