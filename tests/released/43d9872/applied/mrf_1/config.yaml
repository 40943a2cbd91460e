# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/mrf/model.safetensors
overrides:
- inference=mean_field
- likelihood.looks=2
- prior.beta=2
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
          - 1.0272433757781982
          - 2.9378106594085693
          - 9.01113510131836
          dtype: float32
        looks:
          tensor: 2.0
          dtype: float32
    prior:
      type: torchsar.priors.Potts
      arguments:
        beta:
          tensor: 2.0
          dtype: float32
        neighbours: 4
        alpha:
          tensor: 1.0
          dtype: float32
    solver:
      type: torchsar.inference.MeanField
      arguments:
        steps: 10
        damping: 0.3
        backend: auto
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
