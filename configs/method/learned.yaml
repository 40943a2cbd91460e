# @package _global_
# A heavy-tailed law corrected by a small network, and learned class-to-class costs, trained through mean field.
defaults:
  - override /likelihood: g0_context
  - override /prior: learned_pairwise
  - override /inference: short_mean_field

needs_fit: true

# The values in the config files serve only if a setting is taken off this list.
plan:
  - model.multilook
  - model.gain
  - likelihood.roughness
  - likelihood.law
  - likelihood.module.bands
  - likelihood.module.levels
  - likelihood.module.width
  - likelihood.module.dilations
  - data.crop
  - data.focus
  - data.flips
  - trainer.max_epochs
  - task.rehearse
  - task.refit
  - task.stretch
  - task.jitter
  - task.grain
  - task.zoom
  - task.patchwork
  - task.optimiser
  - task.learning_rate
  - task.penalty

model:
  gain: median            # or mean; null keeps the levels of calibrated images

task:
  _target_: torchsar.training.EndToEnd
  learning_rate: 0.025    # the highest; it rises to this, then falls to zero
  optimiser: auto         # adam, or soap; auto: soap from half a million labelled pixels on
  penalty: 1800.0         # holds the network back while labels are few; 0: never
  balance: 0.0            # 1 makes every class count alike, however rare
  stretch: 0.0            # lengthen or shorten the far part of crops by up to this share; needs a look direction
  shading: 0.0            # lay smooth patches of up to this many dB over the crops
  jitter: 0.0             # change the gain of each crop by about this many dB, and its contrast too
  grain: 0.0              # blur some crops, and give some noise of up to this many dB
  zoom: 0.0               # enlarge or shrink each crop by up to this share
  patchwork: false        # paste a box of another crop into each
  rehearse: false         # fit on all labels, and score two more fits on half of them each
  refit: 0.0              # once it is scored, go on with the held-out labels too, for this share of the steps

data:
  crop: 80

trainer:
  max_epochs: null        # null: from 3 to 24, by the number of labelled pixels
  patience: null          # most of the gain comes late, as the learning rate falls
  gradient_clip_val: 0.5
