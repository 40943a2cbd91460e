_target_: torchsar.multiscale.ScaleAutoregressive
classes: ${classes}
bands: ${bands}
levels: 4        # of the pyramid, the image included
order: 3         # ancestors that predict a node
law: likelier    # of the residuals: gaussian, log_rayleigh, or the likelier for each class and level
coherent: null   # build the pyramid from complex pixels; null: if all the training images are complex
window: 9        # a solver gets the mean energies of a window of this side
constant: true   # the regression has a constant term
top: true        # the top level counts too, though it has no ancestors
cap: 10.0        # the most energy of one node; null: no limit
