# @package _global_
# Terrain by the residuals of scale-autoregressive models, with a deferred decision near borders.
defaults:
  - override /likelihood: scale_autoregressive
  - override /prior: potts
  - override /inference: null  # a solver takes the place of the decision; choosing a prior brings mean field
  - override /model: null

needs_fit: true

decision:
  _target_: torchsar.multiscale.DeferredDecision
  classes: ${classes}
  window: 33    # the first window: 3, 5, 9, 17, 33, 65 or 129
  smallest: 9   # the last window of the refinement
  tail: 0.05    # the share of homogeneous training windows that may fail their threshold
  backend: auto # tensor, compiled (CPU only) or auto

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

# Kim, Pollak, Krim and Willsky, sections 2.2 and 3.1.
published:
  - likelihood.constant=false
  - likelihood.top=false
  - likelihood.cap=null
