# The settings of a torchsar run. Another run into this folder replaces this file.
seed: 0
classes: 3
bands: 1
looks: null
despeckle_first: false
images:
- seabed.tif
labels:
- seabed.npy
ignore: null
out: fits/texture
task:
  _target_: torchsar.training.TextureTask
  max_offset: 8
  search: pursuit
  families: 4
  k: 3.0
  estimator: stochastic
  sweeps: 5
  chain_side: 32
  step: null
  decay: 0.001
  tolerance: 0.03
  backend: auto
  epochs: 3
  balance: 0.0
  learning_rate: 0.01
needs_fit: true
likelihood:
  _target_: torchsar.texture.DiscriminativeTexture
  classes: 3
  scales:
  - 1
  - 4
  windows:
  - 1
  - 3
  textures: 6
  brightness: true
  levelling: 121
prior:
  _target_: torchsar.priors.Potts
  beta: 1.5
  neighbours: 4
  alpha: 1.0
inference:
  _target_: torchsar.inference.MeanField
  steps: 10
  damping: 0.3
  backend: auto
data:
  _target_: torchsar.training.SarDataModule
  images:
  - seabed.tif
  labels:
  - seabed.npy
  ignore: null
  seed: 0
  names: null
  classes: null
  class_folders: true
  validation: 0.15
  crop: 48
  steps: 15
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
  save_dir: fits/texture
  name: logs
texture:
  _target_: torchsar.models.TextureSegmenter
  likelihood:
    _target_: torchsar.texture.DiscriminativeTexture
    classes: 3
    scales:
    - 1
    - 4
    windows:
    - 1
    - 3
    textures: 6
    brightness: true
    levelling: 121
  prior:
    _target_: torchsar.priors.Potts
    beta: 1.5
    neighbours: 4
    alpha: 1.0
  solver:
    _target_: torchsar.inference.MeanField
    steps: 10
    damping: 0.3
    backend: auto
  textures:
    _target_: torchsar.texture.ConditionalTexture
    classes: 3
    quantiser:
      _target_: torchsar.texture.Quantiser
      levels: 8
      levelling: 121
    window: 1
  gain: median
  rule: discriminative
  morphology:
    _target_: torchsar.models.Morphology
    majority: 31
    opening: 9
  background: null
method: texture
overrides:
- trainer.max_epochs=3
- data.steps=15
- task.max_offset=8
- task.families=4
- task.chain_side=32
- task.sweeps=5
- task.epochs=3
- data.crop=48
- likelihood.windows=[1,3]
- likelihood.scales=[1,4]
- likelihood.textures=6
- texture.textures.quantiser.levels=8
model:
  _target_: torchsar.models.TextureSegmenter
  likelihood:
    _target_: torchsar.texture.DiscriminativeTexture
    classes: 3
    scales:
    - 1
    - 4
    windows:
    - 1
    - 3
    textures: 6
    brightness: true
    levelling: 121
  prior:
    _target_: torchsar.priors.Potts
    beta: 1.5
    neighbours: 4
    alpha: 1.0
  solver:
    _target_: torchsar.inference.MeanField
    steps: 10
    damping: 0.3
    backend: auto
  textures:
    _target_: torchsar.texture.ConditionalTexture
    classes: 3
    quantiser:
      _target_: torchsar.texture.Quantiser
      levels: 8
      levelling: 121
    window: 1
  gain: median
  rule: discriminative
  morphology:
    _target_: torchsar.models.Morphology
    majority: 31
    opening: 9
  background: null
