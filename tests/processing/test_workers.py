import os
import signal
import sys

import pytest
import torch

from torchsar import Segmenter, io, processing
from torchsar.inference import Gibbs
from torchsar.likelihoods import AdaptiveGamma
from torchsar.priors import Potts


def test_a_cluster_that_loses_a_worker_gives_the_result_of_one_process(scene, tmp_path):
    operation = processing.Segmenting(Segmenter(AdaptiveGamma(3), Potts(1.2), Gibbs(sweeps=12)))
    list(processing.process(operation, [scene], tmp_path / "alone", tile=40))

    with processing.connect(workers=2) as workers:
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
