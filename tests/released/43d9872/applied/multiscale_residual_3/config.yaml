# The settings of a torchsar run. Another run into this folder replaces this file.
model_file: fits/multiscale_residual/model.safetensors
overrides:
- multiscale.decision.window=17
seed: 0
despeckle_first: false
model:
  type: torchsar.models.MultiscaleClassifier
  arguments:
    likelihood:
      type: torchsar.multiscale.ScaleAutoregressive
      arguments:
        classes: 2
        levels: 4
        order: 3
        window: 9
        coherent: true
        bands: 1
        law: likelier
    decision:
      type: torchsar.multiscale.DeferredDecision
      arguments:
        classes: 2
        window: 17
        smallest: 9
        tail: 0.05
        backend: auto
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
    gain: 2.0
