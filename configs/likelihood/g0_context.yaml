# The G0 law of each pixel, corrected by a small network that sees its surroundings.
defaults:
  - network
  - g0@law
