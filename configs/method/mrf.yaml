# @package _global_
# Gamma speckle and a Potts prior. Without a fitted model, the class levels come from each image.
defaults:
  - override /likelihood: adaptive_gamma
  - override /prior: potts
  - override /inference: gibbs
