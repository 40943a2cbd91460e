# For priors that reach far in one step, and are trained through the steps.
defaults:
  - mean_field
  - _self_

steps: 3
