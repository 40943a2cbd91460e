# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/multiscale_evolution/model.safetensors
overrides:
- decision.level=2
seed: 0
despeckle_first: false
model:
  type: torchsar.models.MultiscaleClassifier
  arguments:
    likelihood:
      type: torchsar.multiscale.EvolutionVector
      arguments:
        classes: 2
        levels: 5
        order: 3
        window: 33
        coherent: true
        bands: 1
        spread: true
        gain_error: 1.0
    decision:
      type: torchsar.multiscale.MaximumLikelihood
      arguments:
        level: 2
    prior:
      type: torchsar.priors.Potts
      arguments:
        beta:
          tensor: 1.5
          dtype: float32
        neighbours: 4
        alpha:
          tensor: 1.0
          dtype: float32
    solver: null
    legend:
      legend:
        names:
        - class 0
        - class 1
        values:
        - 0
        - 1
    gain: median
