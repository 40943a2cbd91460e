# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/classical/model.safetensors
overrides:
- inference=icm
seed: 0
despeckle_first: false
model:
  type: torchsar.models.Segmenter
  arguments:
    likelihood:
      type: torchsar.likelihoods.Gamma
      arguments:
        mean:
          tensor:
          - 1.0351014137268066
          - 2.9419987201690674
          - 8.993803024291992
          dtype: float32
        looks:
          tensor: 4.202428817749023
          dtype: float32
    prior:
      type: torchsar.priors.Potts
      arguments:
        beta:
          tensor: 1.399999976158142
          dtype: float32
        neighbours: 8
        alpha:
          tensor: 1.0
          dtype: float32
    solver:
      type: torchsar.inference.ICM
      arguments:
        max_sweeps: 20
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
