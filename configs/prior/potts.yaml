_target_: torchsar.priors.Potts
beta: 1.5
neighbours: 4
alpha: 1.0
