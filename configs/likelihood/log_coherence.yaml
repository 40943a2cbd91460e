_target_: torchsar.likelihoods.polsar.LogCoherence
classes: ${classes}
bands: ${bands}
window: 3       # the side of the window over which matrices are averaged; odd
pooling: 0.7    # the share of each class's covariance that all classes have in common
ridge: 0.1      # added to the covariances' diagonal, as a share of the mean variance
brightness: 0.0 # how much fields of one class may differ in brightness: a standard deviation in dB
freedom: 20.0   # Student's degrees of freedom; null: Gaussian
