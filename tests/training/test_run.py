import csv
import logging
import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torchsar
from torchsar import TorchsarError, TorchsarWarning
from torchsar.training.supervised import Descent

ROOT = Path(__file__).resolve().parents[2]
SHORT = ("trainer.max_epochs=4", "data.crop=16", "data.steps=3")


def in_epoch(monkeypatch, epoch, change):
    """From one epoch on, pass `Descent`'s loss through a function."""
    loss = Descent.loss
    monkeypatch.setattr(
        Descent, "loss", lambda self, batch: (change if self.current_epoch >= epoch else torch.clone)(loss(self, batch))
    )


def interrupt(loss):
    raise KeyboardInterrupt


def logged(folder, name):
    rows = [row for file in sorted(folder.glob("logs/*/metrics.csv")) for row in csv.DictReader(file.open())]
    return [float(row[name]) for row in rows if row[name]]


def test_an_interrupted_fit_resumes_to_the_same_model(fit, log_normal, monkeypatch, tmp_path, caplog):
    state, handler = torch.get_rng_state(), signal.getsignal(signal.SIGINT)
    whole = fit(*SHORT, model=log_normal(), out=str(tmp_path / "whole"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        in_epoch(patch, 2, interrupt)
        fit(*SHORT, model=log_normal())
    folder = tmp_path / "run"
    assert torch.load(folder / "checkpoint.ckpt", weights_only=True)["epoch"] == 1
    assert not (folder / "model.safetensors").exists()
    with caplog.at_level(logging.INFO, "torchsar"):
        resumed = fit(*SHORT, model=log_normal())
    assert "resuming after epoch 2" in caplog.text and not (folder / "checkpoint.ckpt").exists()
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), atol=0, rtol=0)
    assert logged(folder, "val_loss") == logged(tmp_path / "whole", "val_loss")
    assert torch.equal(torch.get_rng_state(), state) and signal.getsignal(signal.SIGINT) is handler


def test_a_checkpoint_of_another_fit_or_a_damaged_one_is_not_used(fit, log_normal, monkeypatch, tmp_path):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        in_epoch(patch, 1, interrupt)
        fit(*SHORT, model=log_normal())
    checkpoint = tmp_path / "run/checkpoint.ckpt"
    content = checkpoint.read_bytes()
    with pytest.warns(TorchsarWarning, match="other files or settings"):
        fit(*SHORT, model=log_normal(), seed=1)
    checkpoint.write_bytes(content[:-100])
    with pytest.warns(TorchsarWarning, match="damaged"):
        fit(*SHORT, model=log_normal())


def test_a_terminated_fit_does_not_report_success(fit, log_normal, monkeypatch, tmp_path):
    in_epoch(monkeypatch, 1, lambda loss: signal.raise_signal(signal.SIGTERM) or loss)
    with pytest.raises(SystemExit, match="143"):
        fit(*SHORT, model=log_normal())
    assert [path.name for path in (tmp_path / "run").glob("*.*")] == ["checkpoint.ckpt"]


def test_early_stopping_keeps_the_best_epoch(fit, log_normal, monkeypatch, tmp_path):
    best = fit(*SHORT, "trainer.max_epochs=2", model=log_normal(), out=str(tmp_path / "best"))
    in_epoch(monkeypatch, 2, lambda loss: loss + 10)
    stopped = fit(*SHORT, "trainer.max_epochs=20", "trainer.patience=2", model=log_normal())
    assert len(logged(tmp_path / "run", "val_loss")) == 4
    torch.testing.assert_close(stopped.state_dict(), best.state_dict())


@pytest.mark.loss_plot
def test_a_loss_that_turns_nan_leaves_the_earlier_model(fit, log_normal, monkeypatch, tmp_path):
    fit()
    before = {path: path.read_bytes() for path in (tmp_path / "run").glob("*.*")}
    in_epoch(monkeypatch, 1, lambda loss: loss * torch.nan)
    with pytest.raises(TorchsarError, match="NaN or infinite in epoch 2"):
        fit(*SHORT, model=log_normal())
    assert {path.name for path in before} == {"model.safetensors", "config.yaml", "loss.png", "held_out.png"}
    assert all(path.read_bytes() == content for path, content in before.items())


_TWO_FITS = """
import os, sys, torch
from torchsar import config, training
from torchsar.cli import main

images, labels = sys.argv[1:]
words = ["trainer.devices=2", "data.batch_size=1", "data.reading.scale=intensity"]
assert main(["fit", "--images", images, "--labels", labels, "--out", "closed", *words]) == 0
words += ["task={_target_:torchsar.training.supervised.Descent}", "likelihood=gamma", "likelihood.mean=[2,2,2]"]
words += ["trainer.max_epochs=2", "data.steps=5"]
model = training.fit(config.compose("mrf", words, images=images, labels=labels, out="descent"))
torch.save(model.state_dict(), f"rank{os.environ['LOCAL_RANK']}.pt")
torch.distributed.barrier()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_two_processes_agree_with_one_and_with_each_other(fit, fields, tmp_path):
    (tmp_path / "two.py").write_text(_TWO_FITS)
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"}
    command = [sys.executable, "two.py", fields.images, fields.labels]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | loopback, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("wrote closed/model") == 1
    torch.testing.assert_close(torchsar.load(tmp_path / "closed/model.safetensors").state_dict(), fit().state_dict())
    first, second = (torch.load(tmp_path / f"rank{rank}.pt") for rank in range(2))
    torch.testing.assert_close(first, second, atol=0, rtol=0)
    assert first["likelihood.log_level"].diff().min() > 0


def test_multirun_gives_each_setting_its_own_model(fields, tmp_path):
    words = [f"images=['{fields.images}']", f"labels=['{fields.labels}']", "out=sweep", "prior.neighbours=4,8"]
    command = [sys.executable, ROOT / "scripts/train.py", "--multirun", *words]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    assert [torchsar.load(tmp_path / f"sweep/{job}/model.safetensors").prior.neighbours for job in range(2)] == [4, 8]


def test_the_example_of_a_new_likelihood(tmp_path, monkeypatch):
    script = ROOT / "examples/new_likelihood.py"
    assert len(script.read_text().splitlines()) < 30
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script))
    log_p = torch.export.load("run/model.pt2").module()(names["image"].pixels[None])
    assert (log_p.argmax(1) == names["labels"]).float().mean() > 0.95
