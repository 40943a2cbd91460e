_target_: torchsar.priors.Potts
beta: 1.4      # the cost of two neighbours that differ
neighbours: 8  # 4 or 8
alpha: 1.0     # the weight of the data
