# @package _global_
# Gibbs textures, from images with masks, from one folder of patches per class, or from a single patch.
defaults:
  - override /likelihood: texture
  - override /prior: potts
  - override /inference: mean_field
  - override /model: null

needs_fit: true
plan: [model.multilook, model.gain, trainer.max_epochs]

model:
  _target_: torchsar.models.TextureSegmenter
  likelihood: ${likelihood}
  prior: ${prior}
  solver: ${inference}
  textures:
    _target_: torchsar.texture.ConditionalTexture
    classes: ${classes}
    quantiser:
      _target_: torchsar.texture.Quantiser
      levels: 33            # grey levels, equally common
      levelling: 121        # side of the window whose mean amplitude is divided out; null: none
    window: 1               # the published rule averages its log probabilities over a square of this side
  gain: median
  multilook: 1              # work on the means of blocks of this side
  rule: discriminative      # or published
  morphology:               # the clean-up of the published rule
    _target_: torchsar.models.Morphology
    majority: 31
    opening: 9
  background: null          # the class, or any, whose anomaly map segment writes; null: only for one texture

task:
  _target_: torchsar.training.TextureTask
  max_offset: 60            # the longest offset, each way
  search: pursuit           # pursuit adds the offsets that the model gets most wrong; threshold is the paper's
  families: 40              # pursuit: the most offsets per class
  k: 3.0                    # threshold: offsets above mean + k sigma
  estimator: stochastic     # or pseudo_likelihood
  sweeps: 50                # Metropolis sweeps, or L-BFGS evaluations, in an epoch
  chain_side: 192           # side of each class's persistent chain
  step: null                # times lambda_0; the paper's is 1; null: 10 / families, at most 1
  decay: 0.001              # sweep t takes step / (1 + decay * t)
  tolerance: 0.03           # the stopping rule: both distances are below this
  detrend: true             # take a drift of brightness out of the difference histograms
  above_chance: true        # threshold: offsets must also exceed sampling noise
  averaged: true            # keep a running average of the potentials; false: the last, from the sweep that converges
  backend: auto             # auto, tensor or compiled
  epochs: 4                 # of gradient steps for the likelihood
  balance: 0.0              # with masks, a class weighs its share of the pixels to the power of minus this
  learning_rate: 0.01

data:
  class_folders: true
  crop: 192
  mirror: true              # left to right where the look direction is not known

trainer:
  max_epochs: 20

# Myers: his search, step, stopping rule and labelling. His step makes the potentials swing, so their average is saved.
published:
  - model.multilook=1
  - model.gain=median
  - model.textures.quantiser.levelling=null
  - model.rule=published
  - task.search=threshold
  - task.step=1
  - task.detrend=false
  - task.above_chance=false
  - task.epochs=1
  - trainer.max_epochs=30
