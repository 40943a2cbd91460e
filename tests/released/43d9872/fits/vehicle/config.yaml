# The settings of a torchsar run. Another run into this folder replaces this file.
seed: 0
classes: 3
bands: 1
looks: null
despeckle_first: false
images:
- chips/images
labels:
- chips/labels
ignore: null
out: fits/vehicle
task: null
needs_fit: false
likelihood:
  _target_: torchsar.likelihoods.Gamma
  mean:
  - 1.85
  - 10.4
  - 0.45
  looks: 1.0
prior:
  _target_: torchsar.priors.Potts
  beta: 1.0
  neighbours: 8
  alpha: 0.5
inference:
  _target_: torchsar.inference.Gibbs
  sweeps: 60
  burn_in: null
  chains: 1
  start: smoothed
  anneal: false
  temperatures:
  - 1.0
  - 0.1
  trace: false
  backend: auto
data:
  _target_: torchsar.training.SarDataModule
  images:
  - chips/images
  labels:
  - chips/labels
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
  save_dir: fits/vehicle
  name: logs
method: vehicle
overrides:
- trainer.max_epochs=3
- data.steps=8
model:
  _target_: torchsar.models.Segmenter
  likelihood:
    _target_: torchsar.likelihoods.Gamma
    mean:
    - 1.85
    - 10.4
    - 0.45
    looks: 1.0
  prior:
    _target_: torchsar.priors.Potts
    beta: 1.0
    neighbours: 8
    alpha: 0.5
  solver:
    _target_: torchsar.inference.Gibbs
    sweeps: 60
    burn_in: null
    chains: 1
    start: smoothed
    anneal: false
    temperatures:
    - 1.0
    - 0.1
    trace: false
    backend: auto
  legend:
    _target_: torchsar.Legend
    names:
    - background
    - target
    - shadow
    values:
    - 0
    - 1
    - 2
  gain: median
  cleanup:
    _target_: torchsar.models.CastShadow
    margin: 0
    gap: 12
  look_direction: null
