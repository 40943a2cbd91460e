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
out: fits/learned
task:
  _target_: torchsar.training.EndToEnd
  learning_rate: 0.025
  optimiser: auto
  penalty: 1800.0
  balance: 0.0
  stretch: 0.0
  shading: 0.0
needs_fit: true
likelihood:
  _target_: torchsar.likelihoods.Network
  module:
    _target_: torchsar.likelihoods.ContextNet
    classes: 3
    bands: 1
    width: null
    dilations:
    - 1
    - 2
    - 4
    seed: 0
  classes: 3
  bands: 1
  law:
    _target_: torchsar.likelihoods.G0.unfitted
    classes: 3
    bands: 1
    looks: null
  features: log
  reach: null
  stride: null
prior:
  _target_: torchsar.priors.LearnedPairwise
  classes: 3
  radius: 1
  block: 4
  block_radius:
  - 5
  - 2
  beta: 0.75
  alpha: 1.0
inference:
  _target_: torchsar.inference.MeanField
  steps: 3
  damping: 0.3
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
  crop: 32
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
  gradient_clip_val: 0.5
  patience: null
  min_delta: 0.0001
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: fits/learned
  name: logs
method: learned
overrides:
- trainer.max_epochs=3
- data.steps=8
- data.crop=32
model:
  _target_: torchsar.models.Segmenter
  likelihood:
    _target_: torchsar.likelihoods.Network
    module:
      _target_: torchsar.likelihoods.ContextNet
      classes: 3
      bands: 1
      width: null
      dilations:
      - 1
      - 2
      - 4
      seed: 0
    classes: 3
    bands: 1
    law:
      _target_: torchsar.likelihoods.G0.unfitted
      classes: 3
      bands: 1
      looks: null
    features: log
    reach: null
    stride: null
  prior:
    _target_: torchsar.priors.LearnedPairwise
    classes: 3
    radius: 1
    block: 4
    block_radius:
    - 5
    - 2
    beta: 0.75
    alpha: 1.0
  solver:
    _target_: torchsar.inference.MeanField
    steps: 3
    damping: 0.3
    backend: auto
  legend: null
  gain: median
  cleanup: null
  look_direction: null
