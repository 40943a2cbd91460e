_target_: torchsar.likelihoods.LogEuclidean
classes: ${classes}
bands: ${bands}
window: 3       # the side of the window over which matrices are averaged; odd
pooling: 0.7    # the share of each class's covariance that all classes have in common
ridge: 0.2      # added to the covariances' diagonal, as a share of the mean variance
between: 5.0    # the weight of the covariance between fields of one class; 0 leaves it out
freedom: 20.0   # Student's degrees of freedom; null: Gaussian
capped: true    # no class adds more to the covariance between fields than the median class
