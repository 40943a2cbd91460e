# Redraws whole clusters of pixels.
defaults:
  - gibbs
  - _self_

_target_: torchsar.inference.SwendsenWang
sweeps: 200
