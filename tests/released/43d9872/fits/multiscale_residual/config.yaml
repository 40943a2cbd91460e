# The settings of a torchsar run. Another run into this folder replaces this file.
seed: 0
classes: 2
bands: 1
looks: null
despeckle_first: false
images:
- clutter.npy
labels:
- clutter_labels.npy
ignore: null
out: fits/multiscale_residual
task:
  _target_: torchsar.training.MultiscaleTask
needs_fit: true
likelihood:
  _target_: torchsar.multiscale.ScaleAutoregressive
  classes: 2
  bands: 1
  levels: 4
  order: 3
  law: likelier
  coherent: null
  window: 9
prior:
  _target_: torchsar.priors.Potts
  beta: 1.5
  neighbours: 4
  alpha: 1.0
data:
  _target_: torchsar.training.SarDataModule
  images:
  - clutter.npy
  labels:
  - clutter_labels.npy
  ignore: null
  seed: 0
  names: null
  classes: null
  class_folders: false
  validation: 0.15
  crop: null
  steps: 8
  batch_size: 8
  mirror: true
  window: 512
  windows: 16
  reading:
    scale: null
    looks: null
    band: null
    variable: null
    nodata: null
    look_direction: null
trainer:
  max_epochs: 3
  accelerator: cpu
  devices: 1
  gradient_clip_val: null
  patience: 8
  min_delta: 0.0001
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: fits/multiscale_residual
  name: logs
decision:
  _target_: torchsar.multiscale.DeferredDecision
  classes: 2
  window: 33
  smallest: 9
  tail: 0.05
  backend: auto
multiscale:
  _target_: torchsar.models.MultiscaleClassifier
  likelihood:
    _target_: torchsar.multiscale.ScaleAutoregressive
    classes: 2
    bands: 1
    levels: 4
    order: 3
    law: likelier
    coherent: null
    window: 9
  decision:
    _target_: torchsar.multiscale.DeferredDecision
    classes: 2
    window: 33
    smallest: 9
    tail: 0.05
    backend: auto
  prior:
    _target_: torchsar.priors.Potts
    beta: 1.5
    neighbours: 4
    alpha: 1.0
  solver: null
  legend: null
  gain: 2.0
method: multiscale_residual
overrides:
- trainer.max_epochs=3
- data.steps=8
- multiscale.gain=2.0
model:
  _target_: torchsar.models.MultiscaleClassifier
  likelihood:
    _target_: torchsar.multiscale.ScaleAutoregressive
    classes: 2
    bands: 1
    levels: 4
    order: 3
    law: likelier
    coherent: null
    window: 9
  decision:
    _target_: torchsar.multiscale.DeferredDecision
    classes: 2
    window: 33
    smallest: 9
    tail: 0.05
    backend: auto
  prior:
    _target_: torchsar.priors.Potts
    beta: 1.5
    neighbours: 4
    alpha: 1.0
  solver: null
  legend: null
  gain: 2.0
