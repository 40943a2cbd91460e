# Proposes a class for one pixel at a time. Needs more sweeps than Gibbs.
defaults:
  - gibbs
  - _self_

_target_: torchsar.inference.Metropolis
sweeps: 200
