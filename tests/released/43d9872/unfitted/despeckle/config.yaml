# The settings of a torchsar run. Another run into this folder replaces this file.
seed: 0
classes: 2
bands: 1
looks: null
despeckle_first: false
images: []
labels: []
ignore: null
out: null
task:
  _target_: torchsar.training.DespecklingTask
  learning_rate: 0.1
  fit_guide: false
needs_fit: false
likelihood:
  _target_: torchsar.likelihoods.AdaptiveGamma
  classes: 2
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
  images: []
  labels: []
  ignore: null
  seed: 0
  names: null
  classes: null
  class_folders: false
  validation: 0.15
  crop: 64
  steps: 10
  batch_size: 4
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
  max_epochs: 6
  accelerator: cpu
  devices: 1
  gradient_clip_val: null
  patience: 8
  min_delta: 0.0001
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: null
  name: logs
energy:
  _target_: torchsar.despeckling.AdaptiveEnergy
  lambda_: 6
  gamma: 0.25
  interaction: linear
  neighbours: 8
  data: gamma
  variable: log
  scaled: true
  guide:
    _target_: torchsar.despeckling.EdgeGuide
minimiser:
  _target_: torchsar.despeckling.Relaxation
  steps: 40
  tolerance: 0.015
  max_rounds: 30
  backend: auto
despeckler:
  _target_: torchsar.models.Despeckler
  energy:
    _target_: torchsar.despeckling.AdaptiveEnergy
    lambda_: 6
    gamma: 0.25
    interaction: linear
    neighbours: 8
    data: gamma
    variable: log
    scaled: true
    guide:
      _target_: torchsar.despeckling.EdgeGuide
  minimiser:
    _target_: torchsar.despeckling.Relaxation
    steps: 40
    tolerance: 0.015
    max_rounds: 30
    backend: auto
  looks: null
  correlation: null
  keep_mean: false
method: despeckle
overrides:
- despeckler.keep_mean=false
- energy.lambda_=6
model:
  _target_: torchsar.models.Despeckler
  energy:
    _target_: torchsar.despeckling.AdaptiveEnergy
    lambda_: 6
    gamma: 0.25
    interaction: linear
    neighbours: 8
    data: gamma
    variable: log
    scaled: true
    guide:
      _target_: torchsar.despeckling.EdgeGuide
  minimiser:
    _target_: torchsar.despeckling.Relaxation
    steps: 40
    tolerance: 0.015
    max_rounds: 30
    backend: auto
  looks: null
  correlation: null
  keep_mean: false
