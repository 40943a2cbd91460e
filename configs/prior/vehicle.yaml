_target_: torchsar.priors.Potts
beta: 1.0
neighbours: 8
alpha: 0.5
