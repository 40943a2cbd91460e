# @package _global_
# Terrain by the coefficients of scale regressions in a window, with a Gaussian for each class.
defaults:
  - override /likelihood: evolution_vector
  - override /prior: potts
  - override /inference: null  # a solver takes the place of the decision; choosing a prior brings mean field
  - override /model: null

needs_fit: true

decision:
  _target_: torchsar.multiscale.MaximumLikelihood
  level: 0      # decide once for each block of 2^level x 2^level pixels

model:
  _target_: torchsar.models.MultiscaleClassifier
  likelihood: ${likelihood}
  decision: ${decision}
  prior: ${prior}
  solver: ${oc.select:inference,null}
  legend: null
  gain: median  # what the intensity is divided by: median, a number, or null for calibrated images

task:
  _target_: torchsar.training.MultiscaleTask

# Kim, Pollak, Krim and Willsky, section 3.2.
published:
  - likelihood.spread=false
  - likelihood.gain_error=0
