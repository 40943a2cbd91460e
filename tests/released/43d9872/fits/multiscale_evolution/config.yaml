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
out: fits/multiscale_evolution
task:
  _target_: torchsar.training.MultiscaleTask
needs_fit: true
likelihood:
  _target_: torchsar.multiscale.EvolutionVector
  classes: 2
  bands: 1
  levels: 5
  order: 3
  window: 33
  spread: true
  gain_error: 1.0
  coherent: null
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
  save_dir: fits/multiscale_evolution
  name: logs
decision:
  _target_: torchsar.multiscale.MaximumLikelihood
  level: 0
multiscale:
  _target_: torchsar.models.MultiscaleClassifier
  likelihood:
    _target_: torchsar.multiscale.EvolutionVector
    classes: 2
    bands: 1
    levels: 5
    order: 3
    window: 33
    spread: true
    gain_error: 1.0
    coherent: null
  decision:
    _target_: torchsar.multiscale.MaximumLikelihood
    level: 0
  prior:
    _target_: torchsar.priors.Potts
    beta: 1.5
    neighbours: 4
    alpha: 1.0
  solver: null
  legend: null
  gain: median
method: multiscale_evolution
overrides:
- trainer.max_epochs=3
- data.steps=8
model:
  _target_: torchsar.models.MultiscaleClassifier
  likelihood:
    _target_: torchsar.multiscale.EvolutionVector
    classes: 2
    bands: 1
    levels: 5
    order: 3
    window: 33
    spread: true
    gain_error: 1.0
    coherent: null
  decision:
    _target_: torchsar.multiscale.MaximumLikelihood
    level: 0
  prior:
    _target_: torchsar.priors.Potts
    beta: 1.5
    neighbours: 4
    alpha: 1.0
  solver: null
  legend: null
  gain: median
