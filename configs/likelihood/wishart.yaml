_target_: torchsar.likelihoods.AdaptiveWishart
classes: ${classes}
looks: ${looks}   # null: estimated from the matrices' diagonal
iterations: 10    # steps of k-means after each class is added; fit takes the classes from labels instead
