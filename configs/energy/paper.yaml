# Table I of the paper, for 4-look intensities of some hundreds. Its lambda, 0.001, is twice ours.
_target_: torchsar.despeckling.AdaptiveEnergy
lambda_: 0.0005      # the strength of the smoothing
gamma: 3.0           # smaller values let smaller steps through
interaction: linear  # linear, lorentzian, geman_mcclure, welsch or quadratic
neighbours: 4        # 4 or 8
data: gamma          # gamma or gaussian
variable: intensity  # log or intensity
scaled: false        # scale lambda with the looks and the speckle's correlation
guide: null
