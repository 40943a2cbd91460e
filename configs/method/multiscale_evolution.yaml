# @package _global_
# Terrain by the coefficients of scale regressions in a window, with a Gaussian for each class.
defaults:
  - override /likelihood: evolution_vector
  - override /prior: potts
  - override /inference: null  # a solver, if one is chosen, takes the place of the decision

needs_fit: true

decision:
  _target_: torchsar.multiscale.MaximumLikelihood
  level: 0      # decide once for each block of 2^level x 2^level pixels

multiscale:
  _target_: torchsar.models.MultiscaleClassifier
  likelihood: ${likelihood}
  decision: ${decision}
  prior: ${prior}
  solver: ${oc.select:inference,null}
  legend: null
  gain: median  # what the intensity is divided by: median, a number, or null for calibrated images

model: ${multiscale}

task:
  _target_: torchsar.training.MultiscaleTask
