_target_: torchsar.priors.Potts
beta: 2.0       # the cost of two neighbours that differ
neighbours: 4   # 4 or 8
alpha: 1.0      # the weight of the data
