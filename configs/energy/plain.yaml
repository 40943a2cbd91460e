# Equal pair weights: nothing in this energy was learned from images but lambda and gamma.
_target_: torchsar.despeckling.AdaptiveEnergy
lambda_: 4.0         # the strength of the smoothing
gamma: 0.05          # smaller values let smaller steps through
interaction: linear  # linear, lorentzian, geman_mcclure, welsch or quadratic
neighbours: 8        # 4 or 8
data: gamma          # gamma or gaussian
variable: log        # log or intensity
scaled: true         # scale lambda with the looks and the speckle's correlation
guide: null
