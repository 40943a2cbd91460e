# Speckle on textured ground, with a heavy tail. It needs a fit.
_target_: torchsar.likelihoods.G0.unfitted
classes: ${classes}
bands: ${bands}
looks: ${looks}   # null: fitted
