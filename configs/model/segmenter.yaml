# A method with another model chooses `model: null`, and writes its own.
defaults:
  - _self_
  - optional gain@_here_: ${likelihood}

_target_: torchsar.models.Segmenter
likelihood: ${likelihood}
prior: ${prior}
solver: ${inference}
legend: null
gain: null
cleanup: null
look_direction: null
multilook: 1        # work on the means of blocks of this side
calibration: null   # a fit from labels sets it in the model file
estimate: mode      # the most probable class; or mmse, the rounded mean of classes ranked by brightness
