# @package _global_
# A chip with one vehicle: 0 background, 1 target, 2 shadow. Needs no labels and no calibration.
defaults:
  - override /likelihood: vehicle
  - override /prior: vehicle
  - override /inference: gibbs

classes: 3
model:
  gain: median
  legend:
    _target_: torchsar.Legend
    names: [background, target, shadow]
    values: [0, 1, 2]
  cleanup:        # null keeps every region, for images with several vehicles
    _target_: torchsar.models.CastShadow
    margin: 0     # pixels by which the shadow may be wider than the target, on each side
    gap: 12       # pixels that may lie between the two

# Weisenseel, Karl, Castañón and Brower. They give neither the scales nor beta.
published:
  - likelihood=rayleigh
  - likelihood.scale=[0.962,2.28,0.474]  # the levels of likelihood=vehicle
  - prior.neighbours=4
  - prior.alpha=0.5
  - prior.beta=1.25
  - inference=swendsen_wang
  - inference.sweeps=300
  - inference.burn_in=0
  - inference.start=random
  - model.estimate=mmse
  - model.cleanup=null
  - task.fit_beta=false
  - task.trim=null
