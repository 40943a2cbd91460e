_target_: torchsar.priors.Potts
beta: 3.0       # the cost of two neighbours that differ; lower it to keep smaller patches
neighbours: 4   # 4 or 8
alpha: 0.38     # the weight of the data: overlapping windows count each pixel several times
