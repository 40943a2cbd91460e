# Update 10 as printed, with Table I, for 4-look intensities of some hundreds. --published suits any scale.
_target_: torchsar.despeckling.AdaptiveEnergy
lambda_: 0.0005      # the strength of the smoothing
gamma: 3.0           # smaller values let smaller steps through
interaction: linear  # linear, lorentzian, geman_mcclure, welsch or quadratic
neighbours: 4        # 4 or 8
data: gamma          # gamma or gaussian
variable: intensity  # log or intensity
scaled: false        # scale lambda with the looks and the speckle's correlation
guide: null
