_target_: torchsar.likelihoods.Gamma
mean: [1.44, 8.0, 0.35]   # background, target and shadow, in units of the chip's median intensity
looks: 1.0
