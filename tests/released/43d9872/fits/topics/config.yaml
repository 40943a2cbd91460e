# The settings of a torchsar run. Another run into this folder replaces this file.
seed: 0
classes: 3
bands: 1
looks: null
despeckle_first: false
images:
- chips/images
labels: []
ignore: null
out: fits/topics
task:
  _target_: torchsar.training.VariationalEM
needs_fit: true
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
  - chips/images
  labels: []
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
  patience: 2
  min_delta: 0.0001
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: fits/topics
  name: logs
regions:
  _target_: torchsar.regions.Watershed
  smoothing: 3.0
codebook:
  _target_: torchsar.regions.GaborCodebook
  words: 32
  scales: 2
  orientations: 4
topic_model:
  _target_: torchsar.regions.SpatialLDA
  topics: 3
  words: 32
  texture_words: 32
  iterations: 10
  word_weight: 0.3
  coupling: 0.4
search:
  _target_: torchsar.regions.VehicleSearch
  family: shapes
  max_cuts: 5000
  region_weight: 0.4
  target_beta: 2.0
  target_shape: 1.0
  target_bias: 0.25
  target_fade: 0.8
  shadow_beta: 4.0
  shadow_shape: 1.5
  shadow_bias: 1.2
topic_segmenter:
  _target_: torchsar.models.TopicSegmenter
  topic_model:
    _target_: torchsar.regions.SpatialLDA
    topics: 3
    words: 32
    texture_words: 32
    iterations: 10
    word_weight: 0.3
    coupling: 0.4
  regions:
    _target_: torchsar.regions.Watershed
    smoothing: 3.0
  codebook:
    _target_: torchsar.regions.GaborCodebook
    words: 32
    scales: 2
    orientations: 4
  search:
    _target_: torchsar.regions.VehicleSearch
    family: shapes
    max_cuts: 5000
    region_weight: 0.4
    target_beta: 2.0
    target_shape: 1.0
    target_bias: 0.25
    target_fade: 0.8
    shadow_beta: 4.0
    shadow_shape: 1.5
    shadow_bias: 1.2
  legend: null
  look_direction: up
method: topics
overrides:
- trainer.max_epochs=3
- data.steps=8
model:
  _target_: torchsar.models.TopicSegmenter
  topic_model:
    _target_: torchsar.regions.SpatialLDA
    topics: 3
    words: 32
    texture_words: 32
    iterations: 10
    word_weight: 0.3
    coupling: 0.4
  regions:
    _target_: torchsar.regions.Watershed
    smoothing: 3.0
  codebook:
    _target_: torchsar.regions.GaborCodebook
    words: 32
    scales: 2
    orientations: 4
  search:
    _target_: torchsar.regions.VehicleSearch
    family: shapes
    max_cuts: 5000
    region_weight: 0.4
    target_beta: 2.0
    target_shape: 1.0
    target_bias: 0.25
    target_fade: 0.8
    shadow_beta: 4.0
    shadow_shape: 1.5
    shadow_bias: 1.2
  legend: null
  look_direction: up
