# @package _global_
# Polarimetric matrices under the complex Wishart law. Without a fitted model, the classes come from each image.
defaults:
  - override /likelihood: wishart
  - override /prior: wishart
  - override /inference: graph_cut

task:
  fit_beta: false   # training polygons hold no borders between classes to fit it from
