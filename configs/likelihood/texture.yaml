# Potentials of local difference histograms, trained to tell the classes apart.
_target_: torchsar.texture.DiscriminativeTexture
classes: ${classes}
scales: [1, 2, 4, 8]     # sides of the squares that the amplitude is averaged over
windows: [1, 3, 7, 15]   # sides of the windows that histograms are taken over, in blocks of 4 pixels
textures: 16             # hidden textures that the classes are mixed from; 0: one linear energy per class
brightness: true         # also use the level against the image's median; a fit from patches turns this off
levelling: 121           # side of the window of the local mean amplitude
