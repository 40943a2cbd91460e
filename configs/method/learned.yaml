# @package _global_
# A heavy-tailed law corrected by a small network, and learned class-to-class costs, trained through mean field.
defaults:
  - override /likelihood: g0_context
  - override /prior: learned_pairwise
  - override /inference: short_mean_field

needs_fit: true

model:
  gain: median            # null keeps the levels of calibrated images

task:
  _target_: torchsar.training.end_to_end.EndToEnd
  learning_rate: 0.02     # the highest; it rises to this, then falls to zero
  optimiser: soap         # or adam
  penalty: 16.0           # on the squares of tables and kernels; it fades as the labels grow
  balance: 0.0            # 1 makes every class count alike, however rare

data:
  crop: 80

trainer:
  max_epochs: null        # null: from 4 to 24, by the number of labelled pixels
  patience: null          # most of the gain comes late, as the learning rate falls
  gradient_clip_val: 0.5
