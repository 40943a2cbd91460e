# The settings of a torchsar run. Another run into this folder replaces this file.
seed: 0
classes: 3
bands: 1
looks: null
despeckle_first: false
images:
- scene.tif
labels: []
ignore: null
out: fits/mrf
task: null
needs_fit: false
likelihood:
  _target_: torchsar.likelihoods.AdaptiveGamma
  classes: 3
  looks: null
prior:
  _target_: torchsar.priors.Potts
  beta: 1.5
  neighbours: 4
  alpha: 1.0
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
  - scene.tif
  labels: []
  ignore: null
  seed: 0
  names: null
  classes: 3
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
  save_dir: fits/mrf
  name: logs
method: mrf
overrides:
- trainer.max_epochs=3
- data.steps=8
model:
  _target_: torchsar.models.Segmenter
  likelihood:
    _target_: torchsar.likelihoods.AdaptiveGamma
    classes: 3
    looks: null
  prior:
    _target_: torchsar.priors.Potts
    beta: 1.5
    neighbours: 4
    alpha: 1.0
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
  legend: null
  gain: null
  cleanup: null
  look_direction: null
