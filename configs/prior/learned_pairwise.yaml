_target_: torchsar.priors.LearnedPairwise
classes: ${classes}
radius: 1              # pixels interact up to this many rows and columns apart
block: 4               # the side of the pooled blocks
block_radius: [5, 2]   # blocks interact up to this many rows and columns of blocks apart; [0, 0]: never
beta: 0.75             # before a fit, it smooths like a Potts prior with this beta
alpha: 1.0             # the weight of the data
