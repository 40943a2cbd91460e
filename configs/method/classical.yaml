# @package _global_
# The classifier of Rignot and Chellappa, from which Smits et al. start: Gamma speckle, a Potts prior with beta 1.4,
# and the labelling of least energy (MAP). The class levels come from labels, from `fit` without any, or from each image.
defaults:
  - override /likelihood: gamma
  - override /prior: classical
  - override /inference: graph_cut

task:
  fit_beta: false

published: []  # it has no additions
