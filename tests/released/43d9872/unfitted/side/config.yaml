# The settings of a torchsar run. Another run into this folder replaces this file.
seed: 0
classes: 12
bands: 1
looks: null
despeckle_first: false
images: []
labels: []
ignore: null
out: null
task: null
needs_fit: false
likelihood:
  _target_: torchsar.likelihoods.AdaptiveGamma
  classes: 12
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
side:
  _target_: torchsar.models.SideSegmenter
  regions: 12
  scale: null
  groups: 3
  cuts: []
  smoothing: 0.7
  decorrelation: 0.3
  diffusion:
    _target_: torchsar.multiscale.InverseDiffusion
    force: inverse
    contrast: 0.5
    border_power: 0.7
    step: 0.1
method: side
overrides:
- side.groups=3
model:
  _target_: torchsar.models.SideSegmenter
  regions: 12
  scale: null
  groups: 3
  cuts: []
  smoothing: 0.7
  decorrelation: 0.3
  diffusion:
    _target_: torchsar.multiscale.InverseDiffusion
    force: inverse
    contrast: 0.5
    border_power: 0.7
    step: 0.1
