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
