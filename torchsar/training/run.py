"""One fit, from a configuration to a model file."""

import copy
import inspect
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf, open_dict

from .. import plausibility
from ..atomic import require_writable
from ..config import adjusted, instantiate, literal, save_config
from ..display import losses
from ..errors import TorchsarError, require, warn
from ..image import SarImage
from ..likelihoods.base import ClosedFormLikelihood
from ..models import Model, SegmentationModel, load
from ..models.segmenter import MarkovModel
from ..settings import by_key, warn_of_idle
from .assessment import Assessment
from .callbacks import FiniteLoss, History
from .checkpoints import Resume
from .data import SarDataModule
from .em import ClosedFormEM, DescentEM
from .planning import planned
from .shelf import Lazy
from .supervised import ClosedForm, Descent
from .task import StatisticsTask, Task, configured_model, sized
from .trainer import make_trainer, tamed_lightning

log = logging.getLogger(__name__)


def fit(
    config: DictConfig,
    model: Model | None = None,
    show: Callable[[str], object] = log.info,
    *,
    given: Iterator[tuple[SarImage, Any]] | None = None,
) -> Any:
    """Fit a model, write it as `model.safetensors` in the folder `config.out`, and return it.

    A fit that was interrupted goes on from its last epoch when it is called again.

    Args:
        config: From `torchsar.config.compose`, with `images`, `out` and, if there are any, `labels`.
        model: A model to fit in place of the configured one. It is copied, and stays as it is.
        show: Takes each line of the plan and of the summary.
        given: Images, each with its label values or None, in place of the configured files.
    """
    config = copy.deepcopy(config)
    require(config.images or given, "there are no images to fit; give them with --images")
    require(config.out, "the fit needs a folder for its results; give one with --out")
    config.out = literal(str(config.out))
    folder = Path(config.out)
    require_writable(folder)

    data: SarDataModule = instantiate(config.data)
    data.reader.folder = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if given:
        data.give(given)
    task = _configured_task(config)
    data.load(task.targets if task else "optional")
    if given:  # a checkpoint must tell these images from others
        config.images = [f"<{len(data.examples)} images in memory, checksum {data.reader.checksum}>"]
    config, model = sized(config, data), _starting_model(config, data, model)
    if not Resume.is_unplanned(folder):
        config, lines = planned(config, data, model)
        data.configured(OmegaConf.to_container(config.data))  # type: ignore[arg-type]
        task = _configured_task(config)
        for line in lines * (os.environ.get("LOCAL_RANK", "0") == "0"):
            show(line)
    if task is None:
        model = _with_fixed_levels(model or configured_model(config), data)
        task = _suitable_task(config, data, model)
    task.model = model
    task.build(config, data)
    warn_of_idle(task.model, config.get("overrides", ()))
    task.model.check_classes(config.data.classes)
    data.prepare(task.model, task.validates, shared=isinstance(task, StatisticsTask))
    task.initialise(data)
    labelled = isinstance(task.model, MarkovModel) and len(data.legend or ()) > 1
    understudy = task.understudy() if labelled and task.rehearses and data.validation and not data.held_out else None
    plan = task.plan(data)
    if config.trainer.max_epochs is None:
        config.trainer.max_epochs = plan.epochs

    history, resume = History(task.keeps_best), Resume(config, data.reader.files, task)
    with tamed_lightning():
        trainer = make_trainer(config, task, bool(data.held_out), [FiniteLoss(), history, resume])
        checkpoint = resume.find(config.trainer.max_epochs)
        trainer.fit(task.train(), datamodule=data.following(plan), ckpt_path=checkpoint, weights_only=True)
    if history.best:
        task.load_state_dict(history.best)
    task.cpu().eval().finish(data)
    task.model.mark_fitted()
    if isinstance(task.model, SegmentationModel):  # a despeckler measures each image for itself
        examples = data.alike(task.model)
        task.model.fitted_on = plausibility.record(Lazy(lambda i: examples[i].image, range(len(examples))), task.model)
    if trainer.is_global_zero:
        assessment = _assessed(config, task, understudy, data) if labelled else None
        later, share = None, 0.0
        if data.held_out and (sequel := task.sequel()):
            log.info("going on with the held-out labels as well")
            _fitted_aside(config, sequel, whole := data.reunited())
            share = 1 - float(data.counts().sum() / whole.counts().sum())
            later = assessment and _assessed(config, task, None, data)
            assessment = later and assessment
        if assessment and "calibration" in task.model.arguments():
            task.model.calibration = assessment.calibration(later, share)
        task.model.save(folder / "model.safetensors")
        save_config(config, folder, fitted=True)
        resume.path.unlink(missing_ok=True)
        for line in (
            *_summary(history, folder),
            *(task.report(folder) or ()),
            *(assessment.report(folder) if assessment else ()),
        ):
            show(line)
        show(f"wrote {folder / 'model.safetensors'}")
    return task.model


def _configured_task(config: DictConfig) -> Task | None:
    task = instantiate(config.task) if config.task and "_target_" in config.task else None
    require(task is None or isinstance(task, Task), "task._target_ must name a torchsar.training.Task")
    return task


def _starting_model(config: DictConfig, data: SarDataModule, model: Model | None) -> Model | None:
    """A copy of the model to go on from, if there is one. A fitted one takes the overrides, and keeps its classes."""
    model = load(config.start_from) if model is None and config.get("start_from") else copy.deepcopy(model)
    if model is None or not model.is_fitted:
        return model
    own = {"model", "likelihood", "prior", "inference", *model.arguments()}
    model = adjusted(
        model, [word for key, word in by_key(config.get("overrides", ())).items() if key.split(".")[0] in own]
    )
    if data.legend and model.legend:
        found = f"the labels hold {len(data.legend)} classes, and the model has {', '.join(model.legend.names)}"
        require(len(data.legend) == len(model.legend), f"{found}; label each of those, or leave out --model")
    return model


def _assessed(config: DictConfig, task: Task, understudy: Task | None, data: SarDataModule) -> Assessment | None:
    """Score the task's model. A fit is worth keeping even if that fails."""
    try:
        trials = [(_rehearsed(config, understudy, half), half) for half in data.halves()] if understudy else []
        return Assessment(trials or [(task.model, data)])
    except TorchsarError as error:
        warn(f"the model was neither scored nor calibrated: {error}")
        return None


def _rehearsed(config: DictConfig, understudy: Task, half: SarDataModule) -> Any:
    log.info("fitting on half of the labels, to score the other half")
    return _fitted_aside(config, copy.deepcopy(understudy), half)


def _fitted_aside(config: DictConfig, task: Task, data: SarDataModule) -> Any:
    """The model of a further fit on the data's training images, in this process alone. It leaves no files."""
    config, blind = copy.deepcopy(config), copy.copy(data)
    devices = config.trainer.devices
    with open_dict(config):
        config.logger, config.trainer.devices = None, devices[:1] if OmegaConf.is_list(devices) else 1
        for name in ("strategy", "num_nodes"):
            config.trainer.pop(name, None)
        config.trainer.enable_checkpointing = False
    blind.held_out = []
    task.initialise(blind)
    with tamed_lightning():
        make_trainer(config, task, False, [FiniteLoss()]).fit(
            task.train(), datamodule=blind.following(task.plan(blind))
        )
    task.cpu().eval().finish(blind)
    return task.model


def _with_fixed_levels(model: Model, data: SarDataModule) -> MarkovModel:
    """A likelihood that estimates its levels per image becomes one with levels of its own, which can be fitted."""
    if not isinstance(model, MarkovModel):
        raise TorchsarError(
            f"a {type(model).__name__} has no fit here; use it with segment --method, or fit its own method"
        )
    data.prepare(model, validate=False)
    with torch.no_grad():
        return model.replace(likelihood=model.likelihood.calibrated(data.sample().pixels))


def _suitable_task(config: DictConfig, data: SarDataModule, model: MarkovModel) -> Task:
    """The task for a config that names none, with the config's settings."""
    wants_labels = config.needs_fit or model.likelihood.needs_labels
    require(data.legend or not wants_labels, "this method learns from labels; give them with --labels")
    closed = isinstance(model.likelihood, ClosedFormLikelihood)
    kind = (ClosedForm if closed else Descent) if data.legend else (ClosedFormEM if closed else DescentEM)
    # A method may switch off, with null, what only one of these tasks does.
    takes = inspect.signature(kind).parameters
    settings = {name: value for name, value in (config.task or {}).items() if value is not None or name in takes}
    return instantiate(DictConfig({"_target_": f"{kind.__module__}.{kind.__name__}", **settings}))


def _summary(history: History, folder: Path) -> Iterator[str]:
    """Draw the losses, and say how the fit ended."""
    if any(history.losses):
        losses.plot_losses(history.losses, folder / "loss.png")
    if history.best:
        loss = history.losses[history.best_epoch - 1]["val_loss"]
        yield f"kept epoch {history.best_epoch} of {len(history.losses)}, with a validation loss of {loss:.4f}"
