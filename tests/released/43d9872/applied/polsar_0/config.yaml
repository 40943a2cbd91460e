# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/polsar/model.safetensors
overrides: []
seed: 0
despeckle_first: false
model:
  type: torchsar.models.Segmenter
  arguments:
    likelihood:
      type: torchsar.likelihoods.LogCoherence
      arguments:
        classes: 3
        bands: 9
        window: 3
        pooling: 0.7
        ridge: 0.2
        between: 5.0
        freedom: 20.0
    prior:
      type: torchsar.priors.Potts
      arguments:
        beta:
          tensor: 3.0
          dtype: float32
        neighbours: 4
        alpha:
          tensor: 0.3799999952316284
          dtype: float32
    solver:
      type: torchsar.inference.GraphCut
      arguments:
        max_cycles: 100
    legend:
      legend:
        names:
        - class 0
        - class 1
        - class 2
        values:
        - 0
        - 1
        - 2
    gain: null
    cleanup: null
    look_direction: null
