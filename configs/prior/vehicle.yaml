_target_: torchsar.priors.Potts
beta: 0.9
neighbours: 8
alpha: 0.6
