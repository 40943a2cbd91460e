# Simulated annealing towards the labelling of lowest energy (MAP).
defaults:
  - gibbs
  - _self_

sweeps: 300
anneal: true
