# A Potts prior that gives way at the image's edges. For graph cuts, mean field and ICM.
_target_: torchsar.priors.ContrastPotts
beta: 2.0       # the cost of two neighbours that differ where there is no edge
neighbours: 4   # 4 or 8
alpha: 1.0      # the weight of the data
window: 5       # the side of the windows compared on either side of a pair; odd
floor: 0.2      # the share of beta that is left at the strongest edge
scale: null     # the contrast at which the cost starts to fall; null: from each image
