# @package _global_
# Terrain from polarimetric matrices, allowing for the differences between fields of one class. It is fitted from labelled fields.
defaults:
  - override /likelihood: log_coherence
  - override /prior: polsar
  - override /inference: graph_cut

needs_fit: true
task:
  fit_beta: false   # training polygons hold no borders between classes to fit it from
  trim: null        # the law's heavy tails already discount stray pixels
