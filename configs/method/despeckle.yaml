# @package _global_
# The discontinuity-adaptive MRF. `fit` adapts lambda and gamma to clean references, or to other dates of the scene.
defaults:
  - /energy: guided
  - /minimiser: relaxation
  - override /model: null

model:
  _target_: torchsar.models.Despeckler
  energy: ${energy}
  minimiser: ${minimiser}
  looks: ${looks}
  correlation: null  # of the speckle of adjacent pixels; null: estimated
  keep_mean: true    # undo the slight darkening of a Gamma minimum

task:
  _target_: torchsar.training.DespecklingTask
  learning_rate: 0.1
  fit_guide: false   # also adapt the guide's own parameters, which takes many images

data:
  crop: 64
  steps: 10
  batch_size: 4

trainer:
  max_epochs: 6
