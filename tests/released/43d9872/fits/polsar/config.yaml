# The settings of a torchsar run. Another run into this folder replaces this file.
seed: 0
classes: 3
bands: 9
looks: null
despeckle_first: false
images:
- T3
labels:
- T3.npy
ignore: null
out: fits/polsar
task:
  fit_beta: false
  trim: null
needs_fit: true
likelihood:
  _target_: torchsar.likelihoods.LogCoherence
  classes: 3
  bands: 9
  window: 3
  pooling: 0.7
  ridge: 0.2
  between: 5.0
  freedom: 20.0
prior:
  _target_: torchsar.priors.Potts
  beta: 3.0
  neighbours: 4
  alpha: 0.38
inference:
  _target_: torchsar.inference.GraphCut
  max_cycles: 100
data:
  _target_: torchsar.training.SarDataModule
  images:
  - T3
  labels:
  - T3.npy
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
  save_dir: fits/polsar
  name: logs
method: polsar
overrides:
- trainer.max_epochs=3
- data.steps=8
model:
  _target_: torchsar.models.Segmenter
  likelihood:
    _target_: torchsar.likelihoods.LogCoherence
    classes: 3
    bands: 9
    window: 3
    pooling: 0.7
    ridge: 0.2
    between: 5.0
    freedom: 20.0
  prior:
    _target_: torchsar.priors.Potts
    beta: 3.0
    neighbours: 4
    alpha: 0.38
  solver:
    _target_: torchsar.inference.GraphCut
    max_cycles: 100
  legend: null
  gain: null
  cleanup: null
  look_direction: null
