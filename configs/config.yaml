# The root of every run. A method picks its own likelihood, prior and inference; overrides come last.
defaults:
  - _self_
  - likelihood: adaptive_gamma
  - prior: potts
  - inference: gibbs
  - data: default
  - trainer: default
  - logger: csv
  - method: mrf

seed: 0
classes: 2      # `fit` sets this from the labels
bands: 1        # `fit` sets this from the images
looks: null     # null: estimated from the images
despeckle_first: false  # `segment --despeckle`

# What `fit` reads and writes.
images: []
labels: []
ignore: null
out: null

model:
  _target_: torchsar.models.Segmenter
  likelihood: ${likelihood}
  prior: ${prior}
  solver: ${inference}
  legend: null
  gain: null
  cleanup: null
  look_direction: null

# The Lightning module that fits the model. null: from labels if there are any, and by EM if not.
task: null

# Whether `segment` needs a model from `fit` for this method.
needs_fit: false
