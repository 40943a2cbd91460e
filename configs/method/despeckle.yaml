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
  level: null        # scale each band to this median first, for an energy that depends on the gain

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

# Smits, Dellepiane and Vernazza: Table I's values, with the true gradient of their energy.
published:
  - energy=paper
  - energy.lambda_=0.002  # their 0.001: they count each pair twice, and we once
  - minimiser=fixed_step
  - minimiser.bounded=true
  - model.level=48  # they give no scale; this one smooths the training fields of Flevoland most
  - model.keep_mean=false
