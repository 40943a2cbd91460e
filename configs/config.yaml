# The root of every run. A method picks its own likelihood, prior and inference; overrides come last.
defaults:
  - _self_
  - model: segmenter
  - likelihood: adaptive_gamma
  - prior: potts
  - inference: gibbs
  - data: default
  - trainer: default
  - logger: csv
  - method: mrf

seed: 0
classes: 2      # or auto; `fit` sets this from the labels
bands: 1        # `fit` sets this from the images
looks: null     # null: estimated from the images
despeckle_first: false  # `segment --despeckle`

imports: []     # modules or .py files with parts of your own

# What `fit` reads and writes.
images: []
labels: []
ignore: null
out: null
start_from: null  # a model file, or mstar, to go on from

# The settings that `fit` works out from the labelled images, unless you set them.
plan: []

# The overrides of --published, which give the method as its paper has it. null: it follows no single paper.
published: null

# The Lightning module that fits the model. null: from labels if there are any, and by EM if not.
task: null

# true: the method is only for `fit`, whatever its parts. Otherwise the parts say whether they need one.
needs_fit: false
