_target_: torchsar.likelihoods.AdaptiveGamma
classes: ${classes}
looks: ${looks}
