# @package _global_
# Regions by stabilised inverse diffusion. --classes is the number of regions to stop at.
defaults:
  - override /model: null

model:
  _target_: torchsar.models.SideSegmenter
  regions: ${classes}
  scale: null          # stop at this scale, if it comes first
  groups: null         # group the regions into this many classes, from dark to bright
  cuts: []             # further numbers of regions to write, from the same run
  smoothing: 0.7       # of a Gaussian that is applied first, in pixels
  decorrelation: 0.3   # of the bands: 0 none, 0.5 whitening
  diffusion:
    _target_: torchsar.multiscale.InverseDiffusion
    force: inverse     # constant, inverse_root, inverse, inverse_square or exponential
    contrast: 0.5      # the gap, in dB, at which the force begins to fall
    border_power: 0.7  # a border pulls by its length to this power
    step: 0.1          # the share by which the scale grows in one time step

# Kim, Pollak, Krim and Willsky, section 4.
published:
  - model.smoothing=0
  - model.decorrelation=0
  - model.diffusion.border_power=1
