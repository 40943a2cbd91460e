# The settings of a torchsar run. Another run into this folder replaces this file.
seed: 0
classes: 3
bands: 1
looks: null
despeckle_first: false
images: []
labels: []
ignore: null
out: null
task:
  fit_beta: false
needs_fit: false
likelihood:
  _target_: torchsar.likelihoods.AdaptiveWishart
  classes: 3
  looks: null
  iterations: 10
prior:
  _target_: torchsar.priors.Potts
  beta: 2.0
  neighbours: 4
  alpha: 1.0
inference:
  _target_: torchsar.inference.GraphCut
  max_cycles: 100
data:
  _target_: torchsar.training.SarDataModule
  images: []
  labels: []
  ignore: null
  seed: 0
  names: null
  classes: null
  class_folders: false
  validation: 0.15
  crop: null
  steps: 50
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
  max_epochs: 50
  accelerator: cpu
  devices: 1
  gradient_clip_val: null
  patience: 8
  min_delta: 0.0001
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: null
  name: logs
method: wishart
overrides: []
model:
  _target_: torchsar.models.Segmenter
  likelihood:
    _target_: torchsar.likelihoods.AdaptiveWishart
    classes: 3
    looks: null
    iterations: 10
  prior:
    _target_: torchsar.priors.Potts
    beta: 2.0
    neighbours: 4
    alpha: 1.0
  solver:
    _target_: torchsar.inference.GraphCut
    max_cycles: 100
  legend: null
  gain: null
  cleanup: null
  look_direction: null
