_target_: torchsar.likelihoods.Gamma
mean: [1.85, 10.4, 0.45]   # background, target and shadow, in units of the chip's median intensity
looks: 1.0
