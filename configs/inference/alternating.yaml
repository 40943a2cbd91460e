# Swendsen-Wang and Gibbs sweeps in turn.
defaults:
  - gibbs
  - _self_

_target_: torchsar.inference.Alternating
