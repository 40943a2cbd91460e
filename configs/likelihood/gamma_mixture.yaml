# Several Gamma laws per class. It needs a fit.
_target_: torchsar.likelihoods.GammaMixture.unfitted
classes: ${classes}
bands: ${bands}
components: 3     # Gamma laws per class
looks: ${looks}   # null: fitted
