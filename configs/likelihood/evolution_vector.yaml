_target_: torchsar.multiscale.EvolutionVector
classes: ${classes}
bands: ${bands}
levels: 5        # of the pyramid, the image included
order: 3         # ancestors that predict a node
window: 33       # the side of the window that each regression is fitted in
spread: true     # add the log variance of each regression's residuals to the vector
gain_error: 1.0  # fit on the images this many dB darker and brighter
coherent: null   # build the pyramid from complex pixels; null: if all the training images are complex
